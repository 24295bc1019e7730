# Django REST framework: tokens, Basic and the browsable API's login
#
# Change the paths to your own, and sessionid if you have set SESSION_COOKIE_NAME.
# Remove the two basic rules only if no view has BasicAuthentication. It is on by default.
# Tested against a real Django REST framework.

secret: ${WEIR_SECRET:-} # Set it with Redis: it hides the account names there.
store: {type: "${WEIR_STORE:-local}"} # redis shares the counts across proxies.
body: {hold_headers: "${WEIR_HOLD_HEADERS:-false}"} # weir render sets this where Envoy allows it.

rules:
# The token view and the login forms share one count. API clients keep no cookies, so the key has the address in it.
- name: lockout
  # Leave the final slash out. With it, a pattern matches every path below it too.
  match: &login [POST /api-token-auth, POST /api-auth/login, POST /admin/login]
  key: [body:username, ip]
  limit: 5/15m
  count: &failure
  - {status: 400} # the token view
  - {status: 200, header: {content-type: "text/html*"}} # a form, shown again
  reset:
  - {status: 200, header: {content-type: "application/json*"}}
  # The header that deletes a stale session cookie lacks HttpOnly.
  - {status: 302, header: {set-cookie: "sessionid=*HttpOnly*"}}

# Stops one address from trying many accounts. It has no reset, or a guesser's own login would clear it.
- name: lockout_ip
  match: *login
  key: ip
  limit: 50/15m
  count: *failure

# Every view checks a Basic header, the token view included.
# There is no reset: with a session cookie, a view answers 200 whatever Basic says.
- name: basic
  when: &basic {"header:authorization": {regex: "(?i)basic\\s"}}
  key: [basic, ip]
  limit: 5/15m
  # A wrong password gets 403 unless BasicAuthentication comes first in your settings.
  # If it does, remove 403, so that a missing permission is not counted.
  count: &basic_failure {status: [401, 403]}
  # Good calls carry the password too. Beyond five at once they wait their turn, so raise the limit if yours are many and slow.

- name: basic_ip
  when: *basic
  key: ip
  limit: 50/15m
  count: *basic_failure

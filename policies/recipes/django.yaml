# Django's admin and LoginView
#
# Change the paths to your own, and sessionid if you have set SESSION_COOKIE_NAME.
# Tested against a real Django.

# Set WEIR_SECRET to a long random text. It signs the device cookies, so it has no default.
secret: ${WEIR_SECRET}
store: {type: "${WEIR_STORE:-local}"} # redis shares the counts across proxies.
body: {hold_headers: "${WEIR_HOLD_HEADERS:-false}"} # weir render sets this where Envoy allows it.

rules:
# All unknown browsers share an account's ten guesses. A browser that has logged in before has ten of its own.
- name: lockout
  # Leave the final slash out. With it, a pattern matches every path below it too.
  match: &login [POST /admin/login, POST /accounts/login]
  key: body:username
  limit: 10/1h
  # A wrong password shows the form again. A 403 is a CSRF failure, which checks no password.
  count: &failure {status: 200}
  # Django redirects for many reasons, but only a login also starts a session.
  # The header that deletes a stale session cookie lacks HttpOnly.
  reset: {status: 302, header: {set-cookie: "sessionid=*HttpOnly*"}}
  devices: {cookie: weir_device, for: 90d}

# Stops one address from trying many accounts. It has no reset, or a guesser's own login would clear it.
- name: lockout_ip
  match: *login
  key: ip
  limit: 50/1h
  count: *failure

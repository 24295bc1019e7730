# An OAuth2 token endpoint with the password grant, such as FastAPI's
#
# Change the path to your own.
# Tested on recorded shapes of requests and responses, not against a real server.

secret: ${WEIR_SECRET:-} # Set it with Redis: it hides the account names there.
store: {type: "${WEIR_STORE:-local}"} # redis shares the counts across proxies.
body: {hold_headers: "${WEIR_HOLD_HEADERS:-false}"} # weir render sets this where Envoy allows it.

rules:
# Only the password grant may clear failures. Another grant succeeds whatever username is sent with it.
- name: lockout
  group: grant
  bucket: account
  match: &login POST /token
  when: {"body:grant_type": password}
  key: [body:username, ip]
  limit: &limit 5/15m
  # FastAPI answers 401, and RFC 6749 asks for 400. Other errors, such as authorization_pending, are no guesses.
  count: &failure
  - {status: 401}
  - {status: 400, json: {error: [invalid_grant, invalid_client]}}
  reset: {status: 200}

# FastAPI checks a password without grant_type too. These attempts share the count above, but never clear it.
- name: lockout_other
  group: grant
  bucket: account
  match: *login
  when: {"body:username": "*"}
  key: [body:username, ip]
  limit: *limit
  count: *failure

# Stops one address from trying many accounts, client secrets or refresh tokens.
# It has no reset, or a guesser's own login would clear it.
- name: lockout_ip
  match: *login
  key: ip
  limit: 50/15m
  count: *failure

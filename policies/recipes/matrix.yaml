# A Matrix homeserver, such as Synapse
#
# The paths are Matrix's own, so change only the limits.
# Tested on recorded shapes of requests and responses, not against a real homeserver.

secret: ${WEIR_SECRET:-} # Set it with Redis: it hides the account names there.
store: {type: "${WEIR_STORE:-local}"} # redis shares the counts across proxies.
body: {hold_headers: "${WEIR_HOLD_HEADERS:-false}"} # weir render sets this where Envoy allows it.

sources:
  account:
    # Every field that can name the account. If they differ, each is charged, and a success clears none.
    from: body:identifier.user|body:user|body:identifier.address|body:address|body:identifier.phone|body:identifier.number
    capture: "^@?([^:]+)" # @alice:example.com is alice.

rules:
# Matrix clients keep no cookies, so the key has the address in it.
- name: lockout
  match: &login ["POST /_matrix/client/{version}/login", POST /_matrix/client/api/v1/login]
  # A login by token succeeds whatever user is sent with it, and must not clear that user's failures.
  when: {"body:type": m.login.password}
  key: [account, ip]
  limit: 5/15m
  count: &failure {status: 403}
  reset: {status: 200}

# Stops one address from trying many accounts or tokens. It has no reset, or a guesser's own login would clear it.
- name: lockout_ip
  match: *login
  key: ip
  limit: 50/15m
  count: *failure

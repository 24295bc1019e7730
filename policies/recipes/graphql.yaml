# A GraphQL login mutation
#
# Change the path, and login.email to your field and its argument, such as signIn.input.email.
# A wrong password must give "errors". A failure that shows only in a field of the result can be
# hidden by not selecting that field. A persisted query that is sent by its hash is not seen,
# so turn off automatic persisted queries.
# Tested against a real Strawberry.

secret: ${WEIR_SECRET:-} # Set it with Redis: it hides the account names there.
store: {type: "${WEIR_STORE:-local}"} # redis shares the counts across proxies.
on_store_error: local
body: {hold_headers: "${WEIR_HOLD_HEADERS:-false}"} # weir render sets this where Envoy allows it.

rules:
# Each login in a batch, or under an alias, is one attempt.
- name: lockout
  match: &route /graphql
  # All other queries share the route, and their errors are no failed logins.
  when: &login {"graphql:login.email": "*"}
  key: ["graphql:login.email", ip]
  limit: 5/15m
  # Every request to the route is read, and a larger one gets 413.
  max_bytes: &max_bytes 262144
  count: &failure {json: {errors: "*"}}
  reset: {status: 200, json: {data.login: "*"}}

# Stops one address from trying many accounts. It has no reset, or a guesser's own login would clear it.
- name: lockout_ip
  match: *route
  when: *login
  key: ip
  limit: 50/15m
  max_bytes: *max_bytes
  count: *failure

# A GraphQL login mutation
#
# Change the path, and login.email to your field and its argument, such as signIn.input.email.
# If a wrong password gives no "errors", change count to the field that shows it, such as {data.login.ok: false}.
# Weir keeps the login from becoming an automatic persisted query. If your server has those, empty its cache of them once.
# Tested against a real Strawberry.

secret: ${WEIR_SECRET:-} # Set it with Redis: it hides the account names there.
store: {type: "${WEIR_STORE:-local}"} # redis shares the counts across proxies.
body: {hold_headers: "${WEIR_HOLD_HEADERS:-false}"} # weir render sets this where Envoy allows it.

rules:
# Servers run mutations over a WebSocket too, where Weir sees no message.
# To keep subscriptions, serve them at a path of their own, such as /subscriptions, that runs no mutation.
# Or have the server refuse mutations over a WebSocket, and then remove this rule.
- name: websocket
  match: &route /graphql
  when: {"header:upgrade": {regex: "(?i)websocket"}}
  limit: deny

# Each login in a batch, or under an alias, is one attempt.
- name: lockout
  match: *route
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

responses:
- rules: [websocket]
  status: 403
  body: {errors: [{message: This route takes no WebSocket.}]}

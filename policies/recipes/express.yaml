# Express with passport-local
#
# Change the path, username (usernameField), the two locations (failureRedirect and successRedirect),
# and connect.sid if your session cookie has another name.
# Tested against a real Express with passport-local and express-session.

# Set WEIR_SECRET to a long random text. It signs the device cookies, so it has no default.
secret: ${WEIR_SECRET}
store: {type: "${WEIR_STORE:-local}"} # redis shares the counts across proxies.
body: {hold_headers: "${WEIR_HOLD_HEADERS:-false}"} # weir render sets this where Envoy allows it.

rules:
# All unknown browsers share an account's ten guesses. A browser that has logged in before has ten of its own.
- name: lockout
  match: &login POST /login
  key: body:username # passport reads the query too, and so does Weir.
  limit: 10/1h
  # Without failureRedirect, passport answers 401.
  count: &failure
  - {status: 302, header: {location: "/login*"}}
  - {status: 401}
  # Since 0.6, passport starts a new session at each login. The cookie tells that from
  # the redirect of someone who is logged in already, unless your sessions are rolling.
  reset: {status: 302, header: {location: /, set-cookie: "connect.sid=*"}}
  devices: {cookie: weir_device, for: 90d}

# Stops one address from trying many accounts. It has no reset, or a guesser's own login would clear it.
- name: lockout_ip
  match: *login
  key: ip
  limit: 50/1h
  count: *failure

# WordPress: wp-login.php and XML-RPC
#
# Change the paths if WordPress is in a subdirectory. If nothing of yours uses XML-RPC, turn it off instead.
# Tested on recorded shapes of requests and responses, not against a real WordPress.

# Set WEIR_SECRET to a long random text. It signs the device cookies, so it has no default.
secret: ${WEIR_SECRET}
store: {type: "${WEIR_STORE:-local}"} # redis shares the counts across proxies.
body: {hold_headers: "${WEIR_HOLD_HEADERS:-false}"} # weir render sets this where Envoy allows it.

rules:
# WordPress strips tags, %41 and &amp; from a name, so one account has endless spellings. No real name needs them.
- name: markup
  match: &login POST /wp-login.php* # /wp-login.php/x logs in too.
  when: {"body:log": {regex: "<|%[0-9a-f]{2}|&.+;"}}
  limit: deny

# All unknown browsers share a name's ten guesses. A browser that has logged in before has ten of its own.
# Weir cannot know which email address belongs to which user name, so each of the two has its own count.
- name: lockout
  match: *login
  key: body:log
  limit: 10/1h
  count: &failure {status: 200}
  # ?action=register redirects without a password, and a logout sets this cookie to a blank.
  # Only a login gives it a value, whose fields are joined by %7C.
  reset: {status: 302, header: {set-cookie: "wordpress_logged_in_*%7C*"}}
  devices: {cookie: weir_device, for: 90d}

# Stops one address from trying many accounts. It has no reset, or a guesser's own login would clear it.
- name: lockout_ip
  match: *login
  key: ip
  limit: 50/1h
  count: *failure

# The account is in XML, which Weir does not read, so this counts by address. An answer over 64 KB counts as a failure.
- name: xmlrpc
  match: POST /xmlrpc.php*
  key: ip
  limit: 10/1h
  count: {status: 200, text: "*<name>faultCode</name>*"}

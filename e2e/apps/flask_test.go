package apps_test

import (
	"testing"
)

// Someone who is signed in gets the answer of a good login for any name, so no reset can tell the two apart.
func TestFlaskAppBuilder(t *testing.T) {
	const limit = 5
	const policy = `{"rules": [{"name": "lockout", "match": "POST /login", "key": "body:username", "limit": "5/15m",
		"count": {"status": 302, "header": {"location": "/login*"}},
		"reset": {"status": 302, "header": {"location": "/", "set-cookie": "session=*"}}}]}`
	form := formAt("/login/")
	behindPolicy(t, policy, flask, true, func(t *testing.T, s site) {
		t.Run("the right password resets", func(t *testing.T) { s.wantReset(t, limit, form, setsCookie("session")) })
		t.Run("false successes buy twice the limit", func(t *testing.T) {
			a, own := s.newAccount(t), s.newAccount(t)
			signedIn := formAt("/login/?_l_=en").with("Cookie", cookies(own.send(form(own.name, right)), "session"))
			for range 40 {
				for _, l := range []login{form, signedIn} {
					r := l(a.name, wrong)
					r.HTTP2 = true // On one connection, each attempt is settled before the next is decided.
					a.send(r)
				}
			}
			a.wantChecked(3 * limit)
		})
	})
}

package cases

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"weir/e2e/harness"
)

// Envoy hands the filter each of these paths, headers and bodies as it was sent, which a model of the host cannot show.
func TestDoubtfulLogins(t *testing.T) {
	setup := harness.Setup{Policy: `{"rules": [{"name": "lockout", "match": "POST /login", "key": "body:email|basic|ip", "limit": "3/15m",
		"count": {"status": 401}, "reset": {"status": "2xx"}}]}`}
	catchAll := harness.Reply{Status: 200}
	newEmail := func() string { return harness.NewClientIP() + "@example.com" }
	inXML := func(path, password, from string) harness.Request {
		body := "<login><email>ana@example.com</email><password>" + password + "</password></login>"
		return harness.Request{Path: path, From: from, Header: harness.Header{"Content-Type": "application/xml"}, Body: body}
	}

	harness.Everywhere(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		between := func(t *testing.T, wrong, success harness.Request, after ...int) {
			t.Helper()
			envoy.Expect(t, wrong, 401, 401)
			envoy.Expect(t, success, 200)
			envoy.Expect(t, wrong, after...)
		}

		t.Run("a catch-all route clears nothing", func(t *testing.T) {
			for _, path := range []string{"/beacon/..%2flogin", "/beacon/../login", `/beacon\..\login`, "//login", "/login.js", "/LOGIN"} {
				email := newEmail()
				between(t, guess(email), harness.Login(path, email, "wrong").WithReply(catchAll), 401, 429)
			}
		})
		t.Run("a client that always writes one path gets its reset", func(t *testing.T) {
			email := newEmail()
			between(t, harness.Login("/login/", email, "wrong"), harness.Login("/login/", email, harness.Password), 401, 401, 401, 429)
		})
		t.Run("a lock covers every suffix and every way of resolving dots", func(t *testing.T) {
			email := newEmail()
			envoy.Expect(t, guess(email), 401, 401, 401)
			for _, path := range []string{"/login.js", "/login.txt", "/login%2Ecsv/", "/a%2fb/../login", `/a\b/../login`, "/x;%2f..%2flogin"} {
				envoy.Expect(t, harness.Login(path, email, harness.Password), 429)
			}
		})
		t.Run("a good login in XML clears nothing", func(t *testing.T) {
			from := harness.NewClientIP()
			between(t, inXML("/login", "wrong", from), inXML("/login", harness.Password, from), 401, 429)
		})
		t.Run("a decoy in the query does not excuse the address", func(t *testing.T) {
			from := harness.NewClientIP()
			for i, status := range []int{401, 401, 401, 429} {
				envoy.Expect(t, inXML(fmt.Sprint("/login?email=d", i), "wrong", from), status)
			}
		})
		t.Run("a list costs its logins", func(t *testing.T) {
			email := newEmail()
			list := func(n int) harness.Request {
				r := guess(email).WithReply(catchAll)
				r.Body = "[" + strings.Repeat(r.Body+",", n-1) + r.Body + "]"
				return r
			}
			envoy.Expect(t, list(50), 429)
			envoy.Expect(t, list(2), 200)
			envoy.Expect(t, guess(email), 401, 429)
		})
		t.Run("Basic is one account in Latin-1 and in UTF-8", func(t *testing.T) {
			basic := func(name string) harness.Request {
				credentials := base64.StdEncoding.EncodeToString([]byte(name + ":wrong"))
				return harness.Request{Method: "POST", Path: "/login", Header: harness.Header{"Authorization": "Basic " + credentials}}
			}
			envoy.Expect(t, basic("jos\xe9"), 401, 401)
			envoy.Expect(t, basic("josé"), 401, 429)
		})
	})
}

func TestClientsBehindNAT64CountApart(t *testing.T) {
	harness.Everywhere(t, harness.Setup{Policy: `{` + byAddress + `}`}, func(t *testing.T, envoy *harness.Envoy) {
		for n := range 5 {
			wantOneCounter(t, envoy, carrying("X-Forwarded-For", fmt.Sprint("64:ff9b::203.0.113.", n), fmt.Sprint("203.0.113.", n))...)
		}
	})
}

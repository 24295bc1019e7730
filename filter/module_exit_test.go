package filter_test

// However a request leaves the filter, an honest client is not charged for what it has not done.

import (
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

const (
	addressLockoutRule = `{"name": "address", "match": "POST /login", "key": "ip", "limit": "3/15m", "count": {"status": 401}}`
	bothLockoutRules   = addressLockoutRule + ", " + lockoutRule
	loadBalancer       = "10.0.0.1"
)

func TestProxysOwnReplySettlesAnAttempt(t *testing.T) {
	inBothModes(t, bothLockoutRules, func(_ *testing.T, p *wasmhost.Proxy) {
		for range 5 {
			p.Open(post("/login")).ProxyAnswers(503).WantStopped(503)
			p.Open(post("/login")).Write(anaJSON).ProxyAnswers(503).WantStopped(503)
			p.Send(goodLogin(ana)).ProxyAnswers(504)
		}
		p.Limit(3, badLogin(ana))
	})
}

func TestLoginThatNeverReachedTheBackendIsNoFailure(t *testing.T) {
	p := startHolding(t, bothLockoutRules)
	for range 5 {
		p.Open(post("/login")).Write("{").HangUp()
		p.Do(post("/login").JSON(strings.Repeat(" ", 70000))).WantStopped(413)
	}
	p.Limit(3, badLogin(ana))

	// Once the headers have gone on, the backend may have checked a password in them.
	p = startRules(t, bothLockoutRules)
	for range 3 {
		p.Open(post("/login")).HangUp()
	}
	p.Refuse(goodLogin(ana))
}

func TestRedirectedLoginIsSettledByTheRedirect(t *testing.T) {
	p := startRule(t, `"match": "POST /login", "key": "body:email", "limit": "3/15m",
		"count": {"status": 303, "header": {"location": "/login"}}, "reset": {"status": 303, "header": {"location": "/home"}}`)
	attempt := func(location string) {
		p.Send(goodLogin(ana).Answer(303, "location", location)).WantInFlight().Redirect(location, loadBalancer).WantPassed()
	}
	for _, location := range []string{"/home", "/home", "/home", "/login", "/login", "/home", "/login", "/login", "/login"} {
		attempt(location)
	}
	p.Refuse(goodLogin(ana))
}

func TestRedirectedClientPaysOnce(t *testing.T) {
	for _, match := range []string{"*", "/new"} {
		p := startRule(t, `"match": "`+match+`", "limit": "4/1h"`)
		for _, client := range []string{"192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4", "192.0.2.5", "192.0.2.6"} {
			old := get("/old").From(client).Header("x-request-id", "of "+client).Answer(302)
			p.Send(old).Redirect("/new", loadBalancer).WantPassed().WantQuota(4, 3)
			// A client that poses as the second leg gains nothing.
			posing := get("/new").From(client).Header("x-request-id", "of "+client).Header("x-envoy-original-url", "http://example.com/old")
			p.Limit(3, posing)
		}
		p.Limit(4, get("/new").From(loadBalancer))
	}
}

func TestCallThatTheBackendBreaksOffIsNoFailure(t *testing.T) {
	p := startRule(t, `"limit": "3/15m", "count": {"grpc_status": 16}`)
	call := post("/auth.Auth/Login").Body("application/grpc", "x")
	p.Pass(5, call.BreaksOff())
	p.Pass(3, call.AnswerTrailer("grpc-status", "16"))
	p.Do(call).WantHeader("grpc-status", "8")
}

func TestGoodLoginsWaitForEachOther(t *testing.T) {
	p := startRule(t, `"match": "POST /login", "key": "body:email", "limit": "3/15m", "delay": "9s",
		"count": {"status": 401}, "reset": {"status": "2xx"}`)
	var logins []*wasmhost.Stream
	for range 10 {
		logins = append(logins, p.Send(goodLogin(ana)))
	}
	for range 4 {
		p.Advance(300 * time.Millisecond)
		for _, login := range logins {
			if login.Answerable() && login.Backend.Complete {
				login.Answer()
			}
		}
	}
	for _, login := range logins {
		login.WantPassed()
	}
}

func TestRevocationOutlivesItsPolicyAndAnOutage(t *testing.T) {
	const rules = `{"name": "r", "key": "header:x-key", "limit": "100/m", "block": "1h", "block_on": {"status": 403}}`
	p := startRules(t, rules, wasmhost.OnRedis())
	revoked := root.Header("x-key", "stolen")
	request := p.Send(revoked.Answer(403))
	p.CutRedis(true)
	request.Answer()
	p.Advance(time.Second)
	p.Reload(`{"description": "new", "rules": [` + rules + `]}`)
	p.Advance(30 * time.Second)
	p.CutRedis(false)
	p.Advance(5 * time.Second)
	p.Refuse(revoked)
}

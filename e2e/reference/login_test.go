package reference_test

import (
	"fmt"
	"strings"
	"testing"

	"weir/e2e/harness"
)

func TestLogin(t *testing.T) {
	onBothStores(t, "login.json", env{"FLOOD_LIMIT": "200/1h"}, func(t *testing.T, d deployment) {
		t.Run("login by address and by email", func(t *testing.T) {
			d.limit(t, 5, 401, harness.Login("/auth/login", "bo@example.com", "guess").SentFrom(harness.NewClientIP()))
			d.limitAcrossAddresses(t, 10, 401, harness.Login("/auth/login", "ana@example.com", "guess"))
		})
		t.Run("2FA by the half-logged-in token, logged and counted", func(t *testing.T) {
			verify := from(t, "POST", "/auth/2fa/verify", claims{"sub": "ana", "scope": "2fa"})
			d.pass(t, 5, 200, verify.SentFrom(harness.NewClientIP()))
			d.Expect(t, verify, 429)
			if got := d.AwaitEvent(t, "refused", "two_factor"); !strings.Contains(got.Key, "ana") || got.Path != verify.Path || got.Address != verify.From {
				t.Errorf("logged as %s", got.JSON)
			}
			d.AwaitMetric(t, `weir_decisions_total{rule="two_factor",result="refused"}`, 1)
		})
		t.Run("the other steps", func(t *testing.T) {
			wantAbout(t, d.limitAcrossAddresses(t, 3, 200, harness.Login("/auth/forgot-password", "ana@example.com", "")), "Retry-After", 3600)
			d.limit(t, 10, 200, from(t, "POST", "/auth/sso/callback", nil))
			d.limitAcrossAddresses(t, 10, 401, from(t, "POST", "/webauthn/login/finish", claims{"sub": "ana"}))
		})
		t.Run("a passkey login by its assertion", func(t *testing.T) { testPasskeys(t, d) })
		t.Run("the API takes a burst, but not a minute's worth at once", func(t *testing.T) {
			write := from(t, "POST", "/api/v1/boards", nil)
			harness.Parallel(t, 15, write, d).Want(t, harness.Tally{200: 15})
			if got := harness.Parallel(t, 100, write, d); got[429] < 50 || got[200]+got[429] != 100 {
				t.Errorf("statuses %v", got)
			}
			d.pass(t, 15, 200, at(write, "GET", "/api/v1/boards"))
		})
		t.Run("a flood is blocked, refusals included", func(t *testing.T) {
			sso := from(t, "POST", "/auth/sso/callback", nil)
			harness.Parallel(t, 150, sso, d).Want(t, harness.Tally{200: 10, 429: 140})
			wantAbout(t, d.limit(t, 50, 200, at(sso, "GET", "/")), "Retry-After", 3600)
		})
		t.Run("the last slot goes once", func(t *testing.T) {
			fleet := []harness.Sender{d}
			if d.redis != nil {
				fleet = append(fleet, harness.Borrow(t, d.options))
			}
			harness.Parallel(t, 60, from(t, "POST", "/auth/2fa/verify", claims{"sub": "bo"}), fleet...).Want(t, harness.Tally{200: 5, 429: 55})
		})
		if d.redis == nil {
			return
		}
		t.Run("fails open", func(t *testing.T) {
			d.redis.Kill()
			d.pass(t, 11, 401, harness.Login("/auth/login", "cy@example.com", "guess").SentFrom(harness.NewClientIP()))
		})
	})
}

func testPasskeys(t *testing.T, d deployment) {
	assertion := func(id, userHandle string) request {
		r := from(t, "POST", "/webauthn/login/finish", nil)
		r.Header, r.Reply = harness.Header{"Content-Type": "application/json"}, harness.Reply{Status: 401}
		r.Body = fmt.Sprintf(`{"id": %q, "type": "public-key", "response": {"signature": "c2ln", "userHandle": %s}}`, id, userHandle)
		return r
	}
	for i := range 10 {
		d.Expect(t, assertion(fmt.Sprint("key-", i), `"YW5h"`), 401)
	}
	d.Expect(t, assertion("key-10", `"YW5h"`), 429)
	d.Expect(t, assertion("key-11", `"Ym8"`), 401)

	d.limitAcrossAddresses(t, 10, 401, assertion("key-12", "null"))
	d.Expect(t, assertion("key-13", `""`), 401)

	address := harness.NewClientIP()
	for i := range 100 {
		d.Expect(t, assertion(fmt.Sprint("made-up-", i), "null").SentFrom(address), 401)
	}
	d.Expect(t, assertion("made-up", "null").SentFrom(address), 429)
}

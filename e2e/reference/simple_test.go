package reference_test

import (
	"testing"

	"weir/e2e/harness"
)

func TestSimple(t *testing.T) {
	onBothStores(t, "simple.json", nil, func(t *testing.T, d deployment) {
		t.Run("300 for a user from any address, and 20 more on auth paths", func(t *testing.T) {
			r := from(t, "GET", "/tasks", claims{"sub": "ana"})
			wantAbout(t, d.limitAcrossAddresses(t, 300, 200, r), "Retry-After", 60)
			d.limit(t, 20, 200, at(r, "GET", "/api/auth/me"))
			d.Expect(t, from(t, "GET", "/tasks", claims{"sub": "bo"}).SentFrom(r.From), 200)
		})
		t.Run("a forged token counts for its address", func(t *testing.T) {
			r := from(t, "GET", "/auth/me", nil)
			d.pass(t, 19, 200, r)
			r.Token = harness.ForgedToken(t, claims{"sub": "cy"})
			d.limit(t, 1, 200, r)
		})
		t.Run("lockout", func(t *testing.T) {
			address := harness.NewClientIP()
			bad := harness.Login("/auth/login", "ana@example.com", "guess").SentFrom(address)
			good := harness.Login("/auth/login", "ana@example.com", harness.Password).SentFrom(address)
			d.pass(t, 4, 401, bad)
			d.Expect(t, good, 200)
			wantAbout(t, d.limit(t, 5, 401, bad), "Retry-After", 900)
			d.Expect(t, good, 429)
			d.Expect(t, good.SentFrom(harness.NewClientIP()), 200)
		})
		if d.redis == nil {
			return
		}
		t.Run("everything passes with Redis down", func(t *testing.T) {
			d.redis.Kill()
			d.pass(t, 25, 401, harness.Login("/auth/login", "bo@example.com", "guess").SentFrom(harness.NewClientIP()))
		})
	})
}

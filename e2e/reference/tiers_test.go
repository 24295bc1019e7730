package reference_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
)

func wantTier(t *testing.T, refusal harness.Response, tier string) {
	t.Helper()
	wantJSON(t, refusal, fmt.Sprintf(`{"error": "rate_limit_exceeded", "tier": %q, "retry_after": %s}`, tier, refusal.Header.Get("Retry-After")))
}

func TestTiers(t *testing.T) {
	variables := env{"RATE_LIMIT_TIERS": `{"POST /api/conversations/{id}/messages": 120, "/api/admin/": 200}`}
	onBothStores(t, "tiers.json", variables, func(t *testing.T, d deployment) {
		t.Run("which limit applies", func(t *testing.T) { testTierLimits(t, d) })
		t.Run("one log for a client", func(t *testing.T) {
			r := from(t, "GET", "/api/models", nil)
			wantAbout(t, d.pass(t, 10, 200, r), "X-RateLimit-Reset", time.Now().Unix()+60)
			wantTier(t, d.Expect(t, at(r, "POST", "/api/auth/register"), 429), "auth")
			wantTier(t, d.limit(t, 50, 200, r), "general")
			wantFields(t, d.AwaitEvent(t, "refused", "auth"), map[string]string{"limit": "10", "window": "1m"})
			wantFields(t, d.AwaitEvent(t, "refused", "general"), map[string]string{"limit": "60", "window": "1m"})
			d.Expect(t, at(r, "GET", "/health"), 200)
			d.Expect(t, at(r, "OPTIONS", "/api/models"), 200)
			refusal := d.Expect(t, at(r, "POST", "/api/oauth/token"), 429)
			wantJSON(t, refusal, `{"error": "rate_limit_exceeded",
				"error_description": "Rate limit exceeded. Retry after `+refusal.Header.Get("Retry-After")+` seconds."}`)
		})
		t.Run("a machine client from any address", func(t *testing.T) {
			r := from(t, "GET", "/api/models", claims{"token_type": "m2m", "client_id": "batch", "rate_limit_tier": "standard"})
			for range 20 {
				harness.Parallel(t, 50, r.SentFrom(harness.NewClientIP()), d).Want(t, harness.Tally{200: 50})
			}
			wantTier(t, d.Expect(t, r, 429), "m2m")
		})
		t.Run("bad and expired tokens are anonymous", func(t *testing.T) {
			r := from(t, "GET", "/api/models", nil)
			for i, token := range []string{"", "junk", harness.ForgedToken(t, claims{"sub": "a", "role": "admin"}), harness.Token(t, claims{"sub": "a", "exp": 1})} {
				r.Token = token
				wantHeader(t, d.Expect(t, r, 200), "X-RateLimit-Remaining", fmt.Sprint(59-i))
			}
		})
		t.Run("ten logins for an email", func(t *testing.T) {
			login := harness.Login("/api/auth/login?case=email", "Ana@Example.com", "guess")
			d.pass(t, 5, 401, login.SentFrom(harness.NewClientIP()))
			if got := d.Backend.Received(login.Path)[0].Body; got != login.Body {
				t.Errorf("the backend got %q", got)
			}
			login.Body = `{"username": "ana@example.com"}`
			wantTier(t, d.limitAcrossAddresses(t, 5, 401, login), "auth_email")
			login.Body = `{"email": `
			wantTier(t, d.limit(t, 100, 401, login.SentFrom(harness.NewClientIP())), "auth")
		})
		if d.redis == nil {
			d.AwaitEvent(t, "local_store", "")
			if n := strings.Count(d.Log(), `"local_store"`); n != 1 {
				t.Errorf("the log says %d times that the proxy counts for itself", n)
			}
			return
		}
		t.Run("an organisation's own limit", func(t *testing.T) { testOrganisationLimit(t, d) })
		t.Run("counts for itself with Redis down", func(t *testing.T) {
			d.redis.Kill()
			d.limit(t, 60, 200, from(t, "GET", "/api/models", nil))
			d.AwaitEvent(t, "store_down", "")
			if n := strings.Count(d.Log(), `"store_down"`); n != 1 {
				t.Errorf("the outage is logged %d times", n)
			}
		})
	})
}

func TestTiersVariableReachesTheAuthRoutes(t *testing.T) {
	variables := env{"RATE_LIMIT_TIERS": `{"/api/auth/login": 3, "POST /api/auth/register": 12, "/api/auth/refresh": 4, "/api/": 500}`}
	onBothStores(t, "tiers.json", variables, func(t *testing.T, d deployment) {
		for path, limit := range map[string]int{"/api/auth/login": 3, "/api/auth/register": 12, "/api/auth/refresh": 4} {
			r := from(t, "POST", path, claims{"sub": "root", "role": "admin"})
			r.Reply.Status = 200
			wantTier(t, d.limit(t, limit, 200, r), "auth")
		}
		wantHeader(t, d.Expect(t, from(t, "GET", "/api/auth/register", nil), 200), "X-RateLimit-Limit", "10")
	})
}

func testTierLimits(t *testing.T, d deployment) {
	machine := func(tier string) claims {
		return claims{"token_type": "m2m", "client_id": tier, "rate_limit_tier": tier}
	}
	admin, user := claims{"sub": "root", "role": "admin"}, claims{"sub": "ana"}
	for _, c := range []struct {
		method, path string
		claims       claims
		limit        string
	}{
		{"GET", "/api/models", machine("standard"), "1000"},
		{"GET", "/api/models", machine("premium"), "5000"},
		{"GET", "/api/models", machine("gold"), "1000"},
		{"GET", "/api/models", machine("unlimited"), ""},
		{"POST", "/api/auth/refresh", machine("unlimited"), "30"},
		{"POST", "/api/auth/register", admin, "10"},
		{"POST", "/api/admin/dlp-rules/test", admin, "600"},
		{"POST", "/api/admin/dlp-rules/test", user, "10"},
		{"GET", "/api/admin/users", user, "200"},
		{"POST", "/api/conversations/7/messages", user, "120"},
		{"GET", "/api/conversations/shared/7", user, "30"},
		{"GET", "/api/models", user, "60"},
	} {
		if got := d.Expect(t, from(t, c.method, c.path, c.claims), 200).Header.Get("X-RateLimit-Limit"); got != c.limit {
			t.Errorf("%s %s for %v: the limit is %q, want %q", c.method, c.path, c.claims, got, c.limit)
		}
	}
}

func testOrganisationLimit(t *testing.T, d deployment) {
	member := func(name string) request { return from(t, "GET", "/api/models", claims{"sub": name, "org": "acme"}) }
	admin := from(t, "GET", "/api/models", claims{"sub": "boss", "org": "acme", "role": "admin"})
	wantLimit := func(r request, limit string) {
		t.Helper()
		wantHeader(t, d.Expect(t, r, 200), "X-RateLimit-Limit", limit)
	}

	d.setOverride(t, "claim:org", "acme", "7")
	d.awaitLimit(t, member("probe"), "7")
	d.limit(t, 7, 200, at(member("bo"), "POST", "/api/conversations/7/messages"))
	wantLimit(admin, "7")
	wantLimit(at(admin, "GET", "/api/auth/me"), "600")
	wantLimit(at(member("cy"), "GET", "/api/auth/me"), "60")
	wantLimit(from(t, "GET", "/api/models", claims{"sub": "di", "org": "other"}), "60")
	wantLimit(from(t, "GET", "/api/models", claims{"token_type": "m2m", "client_id": "acme-app", "org": "acme"}), "1000")

	d.setOverride(t, "claim:org", "acme", "500/1m")
	d.awaitLimit(t, member("probe"), "500")
	d.limit(t, 493, 200, member("bo"))

	d.setOverride(t, "claim:org", "acme", "")
	d.awaitLimit(t, member("probe"), "60")
}

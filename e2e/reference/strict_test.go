package reference_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
)

func guess(email string) request { return harness.Login("/auth/login", email, "guess") }

func TestStrict(t *testing.T) {
	// The API's rates are by the hour here, so that no token is refilled while a test runs.
	variables := env{"API_LIMIT": "100/100h", "DAILY_QUOTA": "150", "PAID_DAILY_QUOTA": "120", "SEARCH_LIMIT": "1/1h"}
	onBothStores(t, "strict.json", variables, func(t *testing.T, d deployment) {
		t.Run("login, lockout and CAPTCHA", func(t *testing.T) { testStrictLogin(t, d) })
		t.Run("codes and password resets", func(t *testing.T) {
			for _, path := range []string{"/auth/otp", "/auth/password-reset"} {
				wantAbout(t, d.limitAcrossAddresses(t, 3, 200, harness.Login(path, "ana@example.com", "")), "Retry-After", 3600)
				d.limit(t, 3, 200, from(t, "POST", path, nil))
			}
		})
		t.Run("a session that refreshes too often is locked", func(t *testing.T) {
			r := from(t, "POST", "/auth/refresh", claims{"sub": "ana", "sid": "session-1"})
			r.Header = harness.Header{"User-Agent": "curl/8"}
			d.pass(t, 5, 200, r.SentFrom(harness.NewClientIP()))
			wantAbout(t, d.Expect(t, r, 429), "Retry-After", 300)
			if got := d.AwaitEvent(t, "blocked", "refresh"); got.Address != r.From || got.UserAgent != "curl/8" {
				t.Errorf("logged as %s", got.JSON)
			}
		})
		t.Run("a reused token ends its session everywhere", func(t *testing.T) {
			r := from(t, "POST", "/auth/refresh", claims{"sub": "bo", "sid": "session-2"})
			reused := r
			reused.Reply = harness.Reply{Status: 401, Header: harness.Header{"X-Refresh-Token-Reused": "true"}}
			wantHeader(t, d.Expect(t, reused, 401), "X-Refresh-Token-Reused", "")
			d.awaitRevoked(t, at(r, "GET", "/api/orders"))
			wantFields(t, d.AwaitEvent(t, "blocked", "revoked"), map[string]string{"reason": "block_on", "retry_after": "2592000"})
			d.AwaitMetric(t, `weir_backend_blocks_total{rule="revoked"}`, 1)
			d.Expect(t, from(t, "GET", "/api/orders", claims{"sub": "bo", "sid": "session-3"}), 200)
		})
		t.Run("the API by tier, with quotas", func(t *testing.T) {
			awaitRoomIn(24*time.Hour, 20*time.Second)
			d.limit(t, 100, 200, from(t, "GET", "/api/orders", claims{"sub": "user-free"}))
			refusal := d.limit(t, 120, 200, from(t, "GET", "/api/orders", claims{"sub": "user-paid", "tier": "paid"}))
			wantAbout(t, refusal, "X-RateLimit-Reset", time.Now().Truncate(24*time.Hour).Add(24*time.Hour).Unix())
		})
		t.Run("rules being rolled out", func(t *testing.T) {
			for range 22 {
				d.Expect(t, guess("cy@example.com").SentFrom(harness.NewClientIP()), 401)
			}
			d.AwaitMetric(t, `weir_decisions_total{rule="spread_guessing",result="shadowed"}`, 2)
			second := harness.Tally{}
			for i := range 60 {
				search := from(t, "GET", "/api/search", claims{"sub": fmt.Sprint("user-", i)})
				d.Expect(t, search, 200)
				second[d.Do(t, search).Status]++
			}
			if second[429] < 5 || second[429] > 25 || second[200]+second[429] != 60 {
				t.Errorf("second searches of 60 users: %v", second)
			}
		})
		t.Run("every key is hashed", func(t *testing.T) { testStrictHashing(t, d) })
		if d.redis == nil {
			return
		}
		t.Run("with Redis down", func(t *testing.T) {
			d.redis.Kill()
			d.limit(t, 5, 401, guess("di@example.com").SentFrom(harness.NewClientIP()))
			d.Expect(t, from(t, "POST", "/auth/otp", nil), 503)
			d.Expect(t, from(t, "POST", "/auth/refresh", claims{"sid": "session-4"}), 503)
			d.pass(t, 101, 200, from(t, "GET", "/api/orders", claims{"sub": "di", "sid": "session-4"}))
		})
	})
}

func testStrictLogin(t *testing.T, d deployment) {
	address := harness.NewClientIP()
	refusal := d.limit(t, 5, 401, guess("ana@example.com").SentFrom(address))
	wait := refusal.Header.Get("Retry-After")
	wantJSON(t, refusal, `{"code": "rate_limited", "message": "Too many requests. Try again in `+wait+` seconds.", "retry_after": `+wait+`}`)
	wantAbout(t, refusal, "X-RateLimit-Reset", time.Now().Unix()+900)
	for i, received := range d.Backend.Received("/auth/login")[:5] {
		if flagged := received.Header.Get("X-Weir-Flag") == "captcha"; flagged != (i >= 3) {
			t.Errorf("attempt %d: flagged is %v", i+1, flagged)
		}
	}

	good := harness.Login("/auth/login", "bo@example.com", harness.Password)
	d.limit(t, 5, 200, good.SentFrom(address))
	good.Token = harness.Token(t, claims{"client_id": "app"})
	d.limitAcrossAddresses(t, 10, 200, good)
}

func testStrictHashing(t *testing.T, d deployment) {
	var texts []string
	for _, event := range d.Events(t) {
		if event.Event == "blocked" {
			texts = append(texts, event.Key)
		} else {
			texts = append(texts, event.JSON)
		}
	}
	if d.redis != nil {
		texts = append(texts, d.keys(t)...)
	}
	for _, text := range texts {
		for _, personal := range []string{"@example.com", "198.18.", "session-", "user-"} {
			if strings.Contains(text, personal) {
				t.Fatalf("%s holds %s", text, personal)
			}
		}
	}
}

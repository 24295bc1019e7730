package reference_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"weir/e2e/harness"
)

func wantRevoked(t *testing.T, r harness.Response) {
	t.Helper()
	r.Want(t, http.StatusUnauthorized)
	wantJSON(t, r, `{"code": "session_revoked", "message": "This session has been revoked. Sign in again."}`)
	r.WantHeader(t, harness.Header{"WWW-Authenticate": `Bearer error="invalid_token"`, "Retry-After": "", "X-RateLimit-Reset": ""})
}

func hashed(value string) string { return fmt.Sprintf("#%x", sha256.Sum256([]byte(value)))[:33] }

// wantFields expects a log line to have these values.
func wantFields(t *testing.T, line harness.Event, want map[string]string) {
	t.Helper()
	for name, value := range want {
		if got := gjson.Get(line.JSON, name).String(); got != value {
			t.Errorf("%s is %q, want %q, in %s", name, got, value, line.JSON)
		}
	}
}

func TestStrictSessionsAndAddresses(t *testing.T) {
	variables := env{"REFRESH_LOCK_1": "100ms", "REFRESH_LOCK_2": "100ms", "REFRESH_LOCK_3": "100ms", "IP_LIMIT": "60/100d"}
	onBothStores(t, "strict.json", variables, func(t *testing.T, d deployment) {
		t.Run("every route under /auth/ has a limit", func(t *testing.T) {
			r := from(t, "GET", "/auth/sessions", nil)
			d.pass(t, 10, 200, r)
			d.pass(t, 10, 200, at(r, "DELETE", "/auth/refresh"))
			d.limit(t, 10, 200, at(r, "POST", "/auth/anything/else"))
			d.Expect(t, at(r, "POST", "/auth/otp"), 200)
		})
		t.Run("an address has one limit over all users and routes", func(t *testing.T) {
			address := harness.NewClientIP()
			for i := range 60 {
				d.Expect(t, from(t, "GET", []string{"/api/orders", "/auth/me"}[i%2], claims{"sub": fmt.Sprint("user-", i)}).SentFrom(address), 200)
			}
			newcomer := from(t, "GET", "/", claims{"sub": "newcomer"})
			d.Expect(t, newcomer.SentFrom(address), 429)
			d.Expect(t, newcomer, 200)
		})
		t.Run("a session that keeps breaching is revoked on every route", func(t *testing.T) { testRevokedForBreaches(t, d) })
		t.Run("a lock is logged as it begins, with its request's ids", func(t *testing.T) { testLockLine(t, d) })
	})
}

func testRevokedForBreaches(t *testing.T, d deployment) {
	refresh := from(t, "POST", "/auth/refresh", claims{"sub": "ana", "sid": "session-1"})
	orders := at(refresh, "GET", "/api/orders")
	for breach := 1; breach <= 4; breach++ {
		d.Expect(t, orders, 200)
		harness.Eventually(t, func() error {
			if status := d.Do(t, refresh.SentFrom(harness.NewClientIP())).Status; status != http.StatusOK {
				return fmt.Errorf("before breach %d, a refresh gets %d", breach, status)
			}
			return nil
		})
		d.pass(t, 4, 200, refresh)
		if breach < 4 {
			d.Expect(t, refresh, 429)
		}
	}
	wantRevoked(t, d.Do(t, refresh))
	d.awaitRevoked(t, orders.SentFrom(harness.NewClientIP()))
	wantRevoked(t, d.Do(t, refresh))
	d.Expect(t, from(t, "GET", "/api/orders", claims{"sub": "ana", "sid": "session-2"}), 200)

	wantFields(t, d.AwaitEvent(t, "blocked", "refresh"), map[string]string{"session": hashed("session-1"), "limit": "5", "reason": ""})
	wantFields(t, d.AwaitEvent(t, "blocked", "revoked"), map[string]string{"session": hashed("session-1"), "reason": "escalate", "retry_after": "2592000"})
	d.AwaitMetric(t, `weir_blocks_total{rule="refresh"}`, 4)
	d.AwaitMetric(t, `weir_blocks_total{rule="revoked"}`, 1)
	d.AwaitMetric(t, `weir_backend_blocks_total{rule="revoked"}`, 0)
}

// awaitRevoked allows for the moment that a block takes to reach Redis.
func (d deployment) awaitRevoked(t *testing.T, r request) {
	t.Helper()
	var response harness.Response
	harness.Eventually(t, func() error {
		response = d.Do(t, r)
		if response.Status == http.StatusOK {
			return fmt.Errorf("%s still passes", r.Path)
		}
		return nil
	})
	wantRevoked(t, response)
}

func testLockLine(t *testing.T, d deployment) {
	attempt := harness.Login("/auth/login?case=lock", "ana@example.com", "guess").SentFrom(harness.NewClientIP())
	attempt.Token = harness.Token(t, claims{"sub": "user-ana", "client_id": "app", "sid": "session-3"})
	d.pass(t, 5, 401, attempt)
	requestID := d.Backend.Received(attempt.Path)[4].Header.Get("X-Request-Id")
	line := d.AwaitEvent(t, "locked", "lockout")
	if requestID == "" || !strings.HasPrefix(line.Key, "body="+hashed("ana@example.com")) {
		t.Errorf("request %q is logged as %s", requestID, line.JSON)
	}
	wantFields(t, line, map[string]string{
		"request_id": requestID, "user": hashed("user-ana"), "client": hashed("app"), "session": hashed("session-3"),
		"address": hashed(attempt.From), "limit": "5", "window": "15m", "action": "",
	})
	wantFields(t, d.AwaitEvent(t, "locked", "captcha"), map[string]string{"action": "flag"})

	d.Expect(t, attempt, 429)
	if refusal := d.AwaitEvent(t, "refused", "lockout"); len(gjson.Get(refusal.JSON, "request_id").Str) != len(requestID) || strings.Contains(refusal.JSON, requestID) {
		t.Errorf("the refusal lacks an id of its own: %s", refusal.JSON)
	}
}

package reference_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
)

func problem(detail string) string {
	return `{"type": "https://example.com/slow-down", "title": "Rate Limited", "status": 429, "code": "RATE_LIMITED",
		"detail": "Rate limit exceeded: ` + detail + `"}`
}

func withKey(key string) request {
	return request{Path: "/api/v1/posts", From: harness.NewClientIP(), Header: harness.Header{"X-Api-Key": key}}
}

func TestAPIKeys(t *testing.T) {
	variables := env{"PROBLEM_TYPE_URL": "https://example.com/slow-down", "API_KEY_LIMITS": `{"hourly": ["0/s", "3/h"], "local": "2/h", "eager": "2/h", "spared": "2/h"}`}
	onBothStores(t, "api-keys.json", variables, func(t *testing.T, d deployment) {
		t.Run("50 a second", func(t *testing.T) { testPerSecond(t, d) })
		t.Run("500 a minute, refusals by key included", func(t *testing.T) {
			awaitRoomIn(time.Minute, 15*time.Second)
			r := withKey("local")
			for range 50 {
				harness.Parallel(t, 10, r, d)
			}
			time.Sleep(2 * time.Second) // A proxy caches a refusal for up to a second, and reports those requests to Redis afterwards.
			r.Header = nil
			refusal := d.Expect(t, r, 429)
			wantJSON(t, refusal, problem("501 requests per minute exceeded (limit: 500)"))
			wantAbout(t, refusal, "X-RateLimit-Reset", 60-time.Now().Unix()%60+1)

			// What the address refuses does not count for the key.
			d.Expect(t, withKey("spared").SentFrom(r.From), 429, 429, 429)
			time.Sleep(100 * time.Millisecond) // On Redis, a refund follows its refusal by a moment.
			d.limit(t, 2, 200, withKey("spared"))
		})
		t.Run("20 at once", func(t *testing.T) {
			r := request{Path: "/slow", From: harness.NewClientIP(), Reply: harness.Reply{Delay: 2 * time.Second}}
			harness.Parallel(t, 25, r, d).Want(t, harness.Tally{200: 20, 429: 5})
		})
		t.Run("a key's own limit, from any address", func(t *testing.T) {
			awaitRoomIn(time.Hour, 10*time.Second)
			wantJSON(t, d.limitAcrossAddresses(t, 3, 200, withKey("hourly")), problem("4 requests per hour exceeded (limit: 3)"))
		})
		t.Run("what a key's limit refuses counts for the key", func(t *testing.T) {
			awaitRoomIn(time.Hour, 10*time.Second)
			d.limit(t, 2, 200, withKey("eager"))
			for range 3 {
				d.Expect(t, withKey("eager"), 429)
			}
			time.Sleep(2 * time.Second) // Refusals from a proxy's cache reach Redis within this time.
			wantJSON(t, d.Expect(t, withKey("eager"), 429), problem("7 requests per hour exceeded (limit: 2)"))
		})
		t.Run("loopback skips the address limits but not its key's", func(t *testing.T) {
			wantHeader(t, d.Expect(t, request{}, 200), "X-RateLimit-Limit", "")
			wantHeader(t, d.Expect(t, request{From: "127.0.0.1"}, 200), "X-RateLimit-Limit", "50")
			d.Expect(t, withKey("hourly").SentFrom(""), 429)
		})
		if d.redis == nil {
			return
		}
		t.Run("every counter expires by itself", func(t *testing.T) {
			for _, key := range d.keys(t) {
				if ttl := d.redis.Client.PTTL(t.Context(), key).Val(); ttl == -1 || ttl > 2*time.Hour || strings.Contains(key, "hourly") {
					t.Errorf("%s expires in %v", key, ttl)
				}
			}
		})
		t.Run("a key's limit is set and changed at run time", func(t *testing.T) {
			r := withKey("new").SentFrom("")
			d.setOverride(t, "header:x-api-key", "new", "0/s,100000/d")
			d.awaitLimit(t, r, "100000")
			d.setOverride(t, "header:x-api-key", "new", "1/d")
			d.awaitLimit(t, r, "1")
			d.Expect(t, r, 429)
			d.setOverride(t, "header:x-api-key", "new", "")
			d.awaitLimit(t, r, "")
		})
	})
}

// testPerSecond tries again if the machine was too busy to send 51 requests in one second.
func testPerSecond(t *testing.T, d deployment) {
	harness.Eventually(t, func() error {
		r := request{From: harness.NewClientIP()}
		for range 150 {
			if response := d.Do(t, r); response.Status == http.StatusTooManyRequests {
				wantHeader(t, response, "Content-Type", "application/problem+json")
				wantHeader(t, response, "X-RateLimit-Reset", "1")
				wantJSON(t, response, problem("51 requests per second exceeded (limit: 50)"))
				return nil
			}
		}
		return fmt.Errorf("nothing from %s was refused", r.From)
	})
}

func TestAPIKeysStartsWithoutRedis(t *testing.T) {
	d := deployment{Envoy: harness.Borrow(t, harness.Options{
		Policy: harness.ReadFile(t, "policies/api-keys.json"),
		Env:    env{"API_KEY_LIMITS": `{"k": "1/h"}`},
		Store:  harness.OnRedisAt(testserver.FreeAddr(t)),
	})}
	wantHeader(t, d.pass(t, 60, 200, withKey("k")), "X-RateLimit-Limit", "")
	d.AwaitEvent(t, "store_down", "")
}

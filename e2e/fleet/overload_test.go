package fleet

import (
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
	"weir/limiter/redis"
)

func TestAFullQueueRefusesAndLiftsNoLimit(t *testing.T) {
	const policy, beyond = `{"rules": [{"name": "r", "match": "/r", "key": "global", "limit": "6/1h", "algorithm": "anchored_window"}]}`, 20
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		server := testserver.Redis(t)
		envoy := harness.Borrow(t, harness.Options{Version: version, Workers: 1, Policy: policy, Store: harness.OnRedis(server), StoreTimeout: time.Minute})
		request, responses := harness.Request{Path: "/r", HTTP2: true}, make(chan harness.Response, redis.MaxWaiting+beyond)
		envoy.Expect(t, request, 200)

		server.Freeze()
		t.Cleanup(server.Thaw)
		for range cap(responses) {
			go func() {
				response, _ := envoy.Send(t.Context(), request)
				responses <- response
			}()
		}
		for range beyond {
			if got := <-responses; got.Status != 503 || !strings.Contains(got.Body, "rate_limiter_overloaded") {
				t.Fatalf("status %d with the body %q, want 503 for the overload", got.Status, got.Body)
			}
		}
		server.Thaw()
		waited := harness.Tally{}
		for range redis.MaxWaiting {
			waited[(<-responses).Status]++
		}
		waited.Want(t, harness.Tally{200: 5, 429: redis.MaxWaiting - 5})
	})
}

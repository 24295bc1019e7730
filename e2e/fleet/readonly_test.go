package fleet

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"weir/e2e/harness"
)

// eachWayToStopWrites runs a subtest for each setting that makes Redis refuse writes and still answer reads.
func eachWayToStopWrites(t *testing.T, policy string, test func(t *testing.T, f *redisFleet, stopWrites, allowWrites func())) {
	for name, setting := range map[string]string{"maxmemory under noeviction": "maxmemory", "NOREPLICAS": "min-replicas-to-write"} {
		t.Run(name, func(t *testing.T) {
			f := steadyFleet(t, harness.Setup{Policy: policy})
			set := func(value string) func() {
				return sync.OnceFunc(func() { check(t, f.redis.Client.ConfigSet(t.Context(), setting, value).Err()) })
			}
			allowWrites := set("0")
			defer allowWrites()
			test(t, f, set("1"), allowWrites)

			allowWrites()
			for _, envoy := range f.both() {
				envoy.AwaitMetric(t, "weir_breaker_open", 0)
			}
		})
	}
}

func TestALockHoldsWhileRedisTakesNoWrites(t *testing.T) {
	const policy = `{"on_store_error": "allow", "rules": [{"name": "lockout", "match": "POST /login", "key": "body:email", "limit": "3/15m", "count": {"status": 401}}]}`
	eachWayToStopWrites(t, policy, func(t *testing.T, f *redisFleet, stopWrites, _ func()) {
		guess := harness.Login("/login", "ana@example.com", "wrong")
		f.a.Expect(t, guess, 401, 401, 401, 429)
		stopWrites()

		// These cannot be counted, and pass. That must not stop a worker from asking about the locked account.
		for range 4 {
			harness.Parallel(t, 16, harness.Login("/login", "bo@example.com", "wrong"), f.a, f.b).Want(t, harness.Tally{401: 16})
		}
		for _, envoy := range f.both() {
			envoy.AwaitMetric(t, "weir_breaker_open", 1)
		}
		harness.Parallel(t, 16, guess, f.a, f.b).Want(t, harness.Tally{429: 16})
	})
}

func TestRefundsLandOnceRedisTakesWritesAgain(t *testing.T) {
	const policy = `{"rules": [{"name": "slots", "match": "/login", "limit": 8, "algorithm": "concurrency"},
		{"name": "lockout", "match": "POST /login", "limit": "8/15m", "count": {"status": 401}}]}`
	eachWayToStopWrites(t, policy, func(t *testing.T, f *redisFleet, stopWrites, allowWrites func()) {
		login := harness.Login("/login", "ana@example.com", harness.Password)
		release := f.backend.Stall(t, "/login", 500)
		open := occupy(t, f.fleet, login)
		stopWrites()
		release()
		for _, request := range open {
			request.Want(t, 500)
		}
		for _, envoy := range f.both() {
			envoy.AwaitMetric(t, "weir_breaker_open", 1)
		}
		allowWrites()

		// The trailing slash avoids the stalled handler. Eight at once need every slot and every attempt.
		slowLogin := harness.Login("/login/", "ana@example.com", harness.Password).WithReply(harness.Reply{Status: 500, Delay: 500 * time.Millisecond})
		harness.Eventually(t, func() error {
			if got := harness.Parallel(t, 8, slowLogin, f.a, f.b); got[500] != 8 {
				return fmt.Errorf("statuses %v, want all eight at the backend at once", got)
			}
			return nil
		})
	})
}

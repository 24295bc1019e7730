package fleet

import (
	"fmt"
	"net/http"
	"strconv"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
)

const freezePolicy = `{"store": {"timeout": "1s"}, "rules": [
	{"name": "slots", "match": ["/slots", "/slots/"], "algorithm": "concurrency", "limit": 20, "max_age": "1h"},
	{"name": "tokens", "match": ["/tokens", "/tokens/"], "limit": "1000000/month", "cost": 1000, "final_cost": "response_header:X-Cost"}
]}`

// checkFreeze stops Redis until Envoy has given up on its connections, with calls in them that Redis runs afterwards.
func checkFreeze(t *testing.T, f fleet, freeze, thaw func()) {
	f.apply(t, harness.Setup{Policy: freezePolicy, DefaultAlgorithm: true})
	from := harness.NewClientIP()
	releaseSlots := f.backend.Stall(t, "/slots/held", 200)
	open := occupy(t, f, harness.Request{Path: "/slots/held", From: from})
	ends := map[string]chan struct{}{"/tokens/early": make(chan struct{}), "/tokens/late": make(chan struct{})}
	for path, end := range ends {
		f.backend.Handle(path, func(w http.ResponseWriter, r *http.Request) {
			select {
			case <-end:
				w.Header().Set("X-Cost", "5000")
			case <-r.Context().Done():
			}
		})
		open = append(open, occupy(t, f, harness.Request{Path: path, From: from})...)
	}
	const closed = `^cluster\.weir_redis(_upstream)?\.upstream_rq_timeout$`
	timeouts := func(envoy *harness.Envoy) (sum int64) {
		for _, n := range envoy.Stats(t, closed) {
			sum += n
		}
		return sum
	}

	freeze()
	t.Cleanup(thaw)
	releaseSlots()
	close(ends["/tokens/early"])
	harness.Parallel(t, 12, harness.Request{Path: "/slots", From: from}, f.a, f.b).Want(t, harness.Tally{200: 12})
	for _, envoy := range f.both() {
		envoy.AwaitMetric(t, "weir_breaker_open", 1)
		if timeouts(envoy) == 0 {
			t.Error("Envoy has closed no connection")
		}
	}
	close(ends["/tokens/late"])
	for _, request := range open {
		request.Want(t, 200)
	}
	thaw()

	awaitAllSlots(t, f, from)
	// Each look is refunded by its final cost, and has 1,000 charged while it lasts.
	look := harness.Request{Path: "/tokens", From: from, Reply: harness.Reply{Header: harness.Header{"X-Cost": "0"}}}
	want := strconv.Itoa(1_000_000 - 16*5000 - 1000)
	for _, envoy := range f.both() {
		harness.Eventually(t, func() error {
			if got := envoy.Do(t, look).Header.Get("X-RateLimit-Remaining"); got != want {
				return fmt.Errorf("%q tokens are left, want %s", got, want)
			}
			return nil
		})
	}
}

// awaitAllSlots waits until twenty requests at once are all counted, and pass.
func awaitAllSlots(t *testing.T, f fleet, from string) {
	request := harness.Request{Path: "/slots", From: from, Reply: harness.Reply{Delay: 500 * time.Millisecond}}
	harness.Eventually(t, func() error {
		got := harness.Parallel(t, 21, request, f.a, f.b)
		if got[200] != 20 || got[429] != 1 {
			return fmt.Errorf("statuses %v, want 20 free slots", got)
		}
		return nil
	})
}

func TestAFrozenRedisLeaksNoSlotAndLosesNoCharge(t *testing.T) {
	t.Run("single", func(t *testing.T) {
		server := testserver.Redis(t, testserver.WithPassword(harness.StorePassword))
		applyManual(t, server)
		options := asUser(harness.OnRedis(server))
		options.Policy = freezePolicy
		f := borrowFleet(t, options)
		client := func(args ...any) func() {
			return func() { check(t, server.Client.Do(t.Context(), append([]any{"CLIENT"}, args...)...).Err()) }
		}
		t.Run("stopped", func(t *testing.T) { checkFreeze(t, f, server.Freeze, server.Thaw) })
		t.Run("paused", func(t *testing.T) { checkFreeze(t, f, client("PAUSE", 600_000, "WRITE"), client("UNPAUSE")) })
	})
	t.Run("cluster", func(t *testing.T) {
		cluster := testserver.RedisCluster(t, testserver.WithPassword(harness.StorePassword))
		all := func(do func(*testserver.RedisServer)) func() {
			return func() {
				for _, master := range cluster.Masters {
					do(master)
				}
			}
		}
		all(func(master *testserver.RedisServer) { applyManual(t, master) })()
		options := asUser(harness.OnCluster(cluster))
		options.Policy = freezePolicy
		checkFreeze(t, borrowFleet(t, options), all((*testserver.RedisServer).Freeze), all((*testserver.RedisServer).Thaw))
	})
}

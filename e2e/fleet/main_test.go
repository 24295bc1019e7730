// Package fleet tests two real Envoys, the newest release and the oldest, that count in one Redis.
package fleet

import (
	"fmt"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
	"weir/internal/testbed/testserver/faultproxy"
)

func TestMain(m *testing.M) { harness.Main(m) }

// generous is a store timeout that a busy machine does not reach.
const generous = 15 * time.Second

// A fleet is two Envoys with two workers each, in front of one backend.
type fleet struct {
	a, b    *harness.Envoy
	backend *harness.Backend
	// mayRelapse allows a circuit breaker to open again just after an outage.
	mayRelapse bool
}

func startFleet(t harness.TB, options harness.Options) fleet {
	return newFleet(t, options, harness.Start)
}

func borrowFleet(t harness.TB, options harness.Options) fleet {
	return newFleet(t, options, harness.Borrow)
}

func newFleet(t harness.TB, options harness.Options, start func(harness.TB, harness.Options) *harness.Envoy) fleet {
	f := fleet{backend: harness.NewBackend(t)}
	options.Backend = f.backend
	f.a = start(t, options)
	options.Version = envoybin.Oldest
	f.b = start(t, options)
	return f
}

func (f fleet) both() []*harness.Envoy { return []*harness.Envoy{f.a, f.b} }

func (f fleet) apply(t *testing.T, setup harness.Setup) {
	t.Helper()
	setup.Apply(t, f.a, f.b)
}

// each runs a subtest on each Envoy, in turn.
func (f fleet) each(t *testing.T, test func(t *testing.T, envoy *harness.Envoy)) {
	t.Helper()
	t.Run(string(envoybin.Newest), func(t *testing.T) { test(t, f.a) })
	t.Run(string(envoybin.Oldest), func(t *testing.T) { test(t, f.b) })
}

// awaitAll sends enough parallel requests to reach every worker, and repeats that until accept returns nil for every response.
func (f fleet) awaitAll(t *testing.T, request func() harness.Request, accept func(harness.Response) error) {
	t.Helper()
	harness.Eventually(t, func() error {
		volley := make([]harness.Request, 16)
		for i := range volley {
			volley[i] = request()
		}
		for _, response := range harness.SendAll(t, volley, f.a, f.b) {
			if err := accept(response); err != nil {
				return err
			}
		}
		return nil
	})
}

// hasLimit accepts a response that was counted against that limit, or against none if it is "".
func hasLimit(want string) func(harness.Response) error {
	return func(r harness.Response) error {
		if got := r.Header.Get("X-RateLimit-Limit"); got != want {
			return fmt.Errorf("status %d with the limit %q, want %q", r.Status, got, want)
		}
		return nil
	}
}

// A redisFleet reaches a single Redis over a network that can be made to fail.
type redisFleet struct {
	fleet
	redis   *testserver.RedisServer
	network *faultproxy.Proxy
}

var steady *redisFleet

// steadyFleet returns the fleet that tests share when Redis must never time out, after applying the setup.
func steadyFleet(t *testing.T, setup harness.Setup) *redisFleet {
	t.Helper()
	if steady == nil {
		owner := harness.Lasting(t)
		redis := testserver.Redis(owner)
		network := faultproxy.Start(owner, redis.Addr)
		options := harness.Options{Policy: harness.IdlePolicy, Store: harness.OnRedisAt(network.Addr), StoreTimeout: generous}
		steady = &redisFleet{startFleet(owner, options), redis, network}
	}
	steady.apply(t, setup)
	return steady
}

// freeze stops Redis until the test ends, or calls thaw.
func (f *redisFleet) freeze(t *testing.T) (thaw func()) {
	f.redis.Freeze()
	t.Cleanup(f.redis.Thaw)
	return f.redis.Thaw
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

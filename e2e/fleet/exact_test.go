package fleet

import (
	"strconv"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
)

func TestExactOnOneRedis(t *testing.T) {
	f := steadyFleet(t, harness.Setup{Policy: harness.ExactPolicy})
	harness.CheckExactness(t, f.both()...)
}

const oneLimit = `{"rules": [{"name": "api", "limit": "20/h"}]}`

func wantOneLimit(t *testing.T, f fleet) {
	t.Helper()
	harness.Parallel(t, 60, harness.Request{From: harness.NewClientIP()}, f.a, f.b).Want(t, harness.Tally{200: 20, 429: 40})
}

func TestExactOverAPoorNetwork(t *testing.T) {
	f := steadyFleet(t, harness.Setup{Policy: oneLimit, DefaultAlgorithm: true})
	for name, impair := range map[string]func(){
		"slow":      func() { f.network.Delay(200 * time.Millisecond) },
		"in pieces": func() { f.network.Slice(7) },
	} {
		t.Run(name, func(t *testing.T) {
			impair()
			defer f.network.Heal()
			wantOneLimit(t, f.fleet)
		})
	}
}

func TestExactWithTLSAndAPassword(t *testing.T) {
	redis := testserver.Redis(t, testserver.WithTLS(), testserver.WithPassword(harness.StorePassword))
	wantOneLimit(t, borrowFleet(t, harness.Options{Policy: harness.Anchored(t, oneLimit), Store: harness.OnRedis(redis), StoreTimeout: generous}))
}

func TestFlushedScriptsCountOnce(t *testing.T) {
	f := steadyFleet(t, harness.Setup{Policy: harness.IdlePolicy})
	checkFlushedScripts(t, f.fleet, f.redis)
}

func checkFlushedScripts(t *testing.T, f fleet, servers ...*testserver.RedisServer) {
	f.apply(t, harness.Setup{Policy: `{"rules": [{"name": "all", "key": "global", "limit": "1000000/h"}]}`})
	load := harness.StartLoad(t, harness.Request{}, f.a, f.b)
	for range 10 {
		load.Await(t, 30)
		for _, server := range servers {
			check(t, server.Client.ScriptFlush(t.Context()).Err())
		}
	}
	load.Await(t, 30)
	tally := load.Stop(t)
	tally.Want(t, harness.Tally{200: tally[200]})
	f.a.Expect(t, harness.Request{}, 200).WantHeader(t, harness.Header{"X-RateLimit-Remaining": strconv.Itoa(1000000 - tally[200] - 1)})
}

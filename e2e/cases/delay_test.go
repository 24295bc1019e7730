package cases

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"weir/e2e/harness"
)

func TestDelay(t *testing.T) {
	setup := harness.Setup{Policy: `{"rules": [
		{"name": "smooth", "match": "/smooth", "algorithm": "leaky_bucket", "limit": "20/s", "delay": "30s"},
		{"name": "hopeless", "match": "/hopeless", "algorithm": "leaky_bucket", "limit": "1/h", "delay": "50s"},
		{"name": "ordered", "match": "/ordered/", "algorithm": "concurrency", "limit": 1, "delay": "30s", "max_waiting": 6},
		{"name": "impatient", "match": "/impatient/", "algorithm": "concurrency", "limit": 1, "delay": "300ms"}
	]}`}
	harness.Everywhere(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		t.Run("smooths a burst", func(t *testing.T) {
			start := time.Now()
			harness.Parallel(t, 11, harness.Request{Path: "/smooth", Body: "kept"}, envoy).Want(t, harness.Tally{200: 11})
			if took := time.Since(start); took < 490*time.Millisecond {
				t.Errorf("11 requests at 20 a second passed in %s", took)
			}
			if slices.ContainsFunc(envoy.Backend.Received("/smooth"), func(r harness.Received) bool { return r.Body != "kept" }) {
				t.Error("a delayed request lost its body")
			}
		})
		t.Run("refuses what cannot pass in time", func(t *testing.T) {
			wantRetryAfter(t, envoy.Expect(t, harness.Request{Path: "/hopeless"}, 200, 429), 3600)
		})
		t.Run("refuses when the time is up", func(t *testing.T) {
			envoy.Begin(t, harness.Request{Path: "/impatient/first", Reply: forever})
			envoy.Backend.Await(t, "/impatient/", 1)
			if waited := envoy.Expect(t, harness.Request{Path: "/impatient/second"}, 429).Elapsed; waited < 280*time.Millisecond {
				t.Errorf("refused after %s, before its delay was up", waited)
			}
		})
		t.Run("keeps order and a bound, and skips who hangs up", func(t *testing.T) { checkQueue(t, envoy) })
	})
}

// checkQueue uses one HTTP/2 connection, so all its requests wait in one worker's queue.
func checkQueue(t *testing.T, envoy *harness.Envoy) {
	first := envoy.Begin(t, harness.Request{Path: "/ordered/first", HTTP2: true, Reply: forever})
	envoy.Backend.Await(t, "/ordered/", 1)
	var queue []*harness.Pending
	join := func() {
		queue = append(queue, envoy.Begin(t, harness.Request{Path: fmt.Sprint("/ordered/", len(queue)), HTTP2: true}))
		envoy.AwaitMetric(t, `weir_delayed_total{rule="ordered"}`, int64(len(queue)))
	}
	for range 6 {
		join()
	}
	envoy.Expect(t, harness.Request{Path: "/ordered/excess", HTTP2: true}, 429)

	queue[0].HangUp()
	queue[3].HangUp()
	envoy.AwaitOpenRequests(t, 5)
	join()
	first.HangUp()
	want := []string{"/ordered/first"}
	for _, i := range []int{1, 2, 4, 5, 6} {
		queue[i].Want(t, 200)
		want = append(want, fmt.Sprint("/ordered/", i))
	}
	var got []string
	for _, request := range envoy.Backend.Received("/ordered/") {
		got = append(got, request.Path)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the backend saw %v, want %v", got, want)
	}
}

func TestDelayAndBodies(t *testing.T) {
	const policy = `{"rules": [
		{"name": "by_address", "algorithm": "leaky_bucket", "limit": "50/s", "delay": "30s"},
		{"name": "by_account", "key": "body:email", "algorithm": "leaky_bucket", "limit": "20/s", "delay": "30s"}
	]}`
	for _, hold := range []bool{false, true} {
		t.Run(fmt.Sprint("hold_headers ", hold), func(t *testing.T) {
			harness.Everywhere(t, harness.Setup{Policy: policy, HoldHeaders: hold}, func(t *testing.T, envoy *harness.Envoy) {
				login := harness.Login("/login", "ana@example.com", harness.Password)
				harness.Parallel(t, 6, login, envoy).Want(t, harness.Tally{200: 6})
				login.HTTP2 = true
				harness.Parallel(t, 6, login, envoy).Want(t, harness.Tally{200: 6})
			})
		})
	}
}

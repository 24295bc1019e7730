// Package cases tests the rule controls, what Weir reads from Envoy, and the kinds of input that broke other limiters.
// Nearly all its tests share the four Envoys of harness.Everywhere.
package cases

import (
	"fmt"
	"strconv"
	"testing"

	"weir/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// wantRemaining sends a request, and fails the test unless it passes with that much of its limit left.
func wantRemaining(t *testing.T, envoy *harness.Envoy, request harness.Request, want int) {
	t.Helper()
	if got := envoy.Do(t, request); got.Status != 200 || got.Header.Get("X-RateLimit-Remaining") != strconv.Itoa(want) {
		t.Errorf("%s from %q with %v: status %d with %q remaining, want 200 with %d",
			request.Path, request.From, request.Header, got.Status, got.Header.Get("X-RateLimit-Remaining"), want)
	}
}

// wantOneCounter fails the test unless each request is charged once to the same new counter of 100.
func wantOneCounter(t *testing.T, envoy *harness.Envoy, requests ...harness.Request) {
	t.Helper()
	for i, request := range requests {
		wantRemaining(t, envoy, request, 99-i)
	}
}

// wantRetryAfter fails the test unless the response asks for a wait of that many seconds, less what a slow test has used up.
func wantRetryAfter(t *testing.T, response harness.Response, seconds int) {
	t.Helper()
	if got, err := strconv.Atoi(response.Header.Get("Retry-After")); err != nil || got > seconds || got < max(seconds-30, 1) {
		t.Errorf("Retry-After: %q, want about %d", response.Header.Get("Retry-After"), seconds)
	}
}

// awaitRetryAfter repeats a request until it is refused for more than so many seconds.
func awaitRetryAfter(t *testing.T, envoy *harness.Envoy, request harness.Request, seconds int) (response harness.Response) {
	t.Helper()
	harness.Eventually(t, func() error {
		response = envoy.Do(t, request)
		if got, _ := strconv.Atoi(response.Header.Get("Retry-After")); got <= seconds {
			return fmt.Errorf("status %d with Retry-After %d, want more than %d", response.Status, got, seconds)
		}
		return nil
	})
	return response
}

// wantKey fails the test unless the requests share one counter of two: the first two pass, and the rest do not.
func wantKey(t *testing.T, envoy *harness.Envoy, requests ...harness.Request) {
	t.Helper()
	for i, request := range requests {
		want := 429
		if i < 2 {
			want = 200
		}
		if got := envoy.Do(t, request).Status; got != want {
			t.Errorf("request %d: status %d, want %d", i+1, got, want)
		}
	}
}

// Package local tests one real Envoy with two workers: what Weir reads from its host, and what it asks of it.
package local

import (
	"testing"

	"weir/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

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

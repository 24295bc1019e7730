package harness_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
	"weir/internal/command/envoybin"
)

func limitOf(count int) string {
	return fmt.Sprintf(`{"rules": [{"name": "api", "match": "/api/", "key": "claim:sub|ip", "limit": "%d/1h", "algorithm": "anchored_window"}]}`, count)
}

// Other tests rely on these properties of the harness without checking them.
func TestHarness(t *testing.T) {
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		envoy := harness.Borrow(t, harness.Options{Version: version, Policy: limitOf(1), JWT: true})

		t.Run("parallel requests reach every worker", func(t *testing.T) {
			harness.Parallel(t, 40, harness.Request{}, envoy).Want(t, harness.Tally{200: 40})
			connections := envoy.Stats(t, `^listener\.127.*worker_\d+\.downstream_cx_total`)
			if len(connections) != 2 || slices.Contains(slices.Collect(maps.Values(connections)), 0) {
				t.Errorf("connections by worker: %v", connections)
			}
		})
		t.Run("paths arrive as written", func(t *testing.T) {
			for _, path := range []string{"/a/../%2f;b?c=%zz", "//a/./%6C?b"} {
				envoy.Expect(t, harness.Request{Path: path}, 200)
				envoy.Expect(t, harness.Request{Path: path, HTTP2: true}, 200)
				if got := envoy.Backend.Completed(path); got != 2 {
					t.Errorf("%s arrived %d times, want 2", path, got)
				}
			}
		})
		t.Run("only a good token names a user", func(t *testing.T) {
			ana, from := harness.Claims{"sub": "ana"}, harness.NewClientIP()
			envoy.Expect(t, harness.Request{Path: "/api/a", From: from, Token: harness.ForgedToken(t, ana)}, 200, 429)
			envoy.Expect(t, harness.Request{Path: "/api/a", From: from, Token: harness.Token(t, ana)}, 200, 429)
			envoy.AwaitMetric(t, `weir_decisions_total{rule="api",result="refused"}`, 2)
			if event := envoy.AwaitEvent(t, "refused", "api"); event.Path != "/api/a" {
				t.Errorf("logged %s", event.JSON)
			}
		})
		t.Run("a reload has taken effect when it returns", func(t *testing.T) {
			envoy.Reload(t, limitOf(3))
			harness.Parallel(t, 10, harness.Request{Path: "/api/a", From: harness.NewClientIP()}, envoy).Want(t, harness.Tally{200: 3, 429: 7})
		})
		t.Run("a refused reload is an error", func(t *testing.T) {
			if err := envoy.TryReload(t, limitOf(-1)); err == nil || !strings.Contains(err.Error(), "rules[0].limit") {
				t.Errorf("got %v, want the policy's error", err)
			}
			envoy.Expect(t, harness.Request{Path: "/api/a", From: harness.NewClientIP()}, 200, 200, 200, 429)
		})
	})
}

// A witness records the errors that would fail a test.
type witness struct {
	*testing.T
	errors *[]string
}

func (w witness) Errorf(format string, args ...any) {
	*w.errors = append(*w.errors, fmt.Sprintf(format, args...))
}

func TestAVMFailureFailsTheTest(t *testing.T) {
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		var reported []string
		t.Run("crash", func(t *testing.T) {
			module := wasmbuild.Custom(t, "./e2e/harness/testdata/trap")
			envoy := harness.Start(witness{t, &reported}, harness.Options{Version: version, Module: module, Policy: "{}"})
			envoy.Do(t, harness.Request{})
			harness.Eventually(t, func() error {
				if envoy.VMFailure() == "" {
					return errors.New("the log shows no failure")
				}
				return nil
			})
		})
		if len(reported) != 1 || !strings.Contains(reported[0], "the VM failed") {
			t.Errorf("the harness reported %q, want the VM's failure", reported)
		}
	})
}

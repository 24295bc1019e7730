package harness_test

import (
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestABorrowedEnvoyKeepsNothingFromTheTestBefore(t *testing.T) {
	const policy = `{"rules": [{"name": "api", "limit": "${LIMIT}/1h", "algorithm": "anchored_window"}]}`
	processes := map[int]bool{}
	for _, c := range []struct {
		name, limit string
		onRedis     bool
		statuses    []int
	}{
		{"first", "1", false, []int{200, 429}},
		{"the same again", "1", false, []int{200, 429}},
		{"on Redis", "1", true, []int{200, 429}},
		{"another variable", "2", false, []int{200, 200, 429}},
	} {
		t.Run(c.name, func(t *testing.T) {
			options := harness.Options{Policy: policy, Env: map[string]string{"LIMIT": c.limit}}
			if c.onRedis {
				options.Store = harness.OnRedis(testserver.Redis(t))
			}
			envoy := harness.Borrow(t, options)
			processes[envoy.PID()] = true
			if log := envoy.Log(); strings.Contains(log, `"refused"`) {
				t.Errorf("the log holds an earlier test's refusal:\n%s", log)
			}
			envoy.Expect(t, harness.Request{}, c.statuses...)
			envoy.AwaitEvent(t, "refused", "api")
			envoy.AwaitMetric(t, `weir_decisions_total{result="refused"}`, 1)
		})
	}
	if len(processes) != 1 {
		t.Errorf("the tests ran in %d processes, want 1", len(processes))
	}
}

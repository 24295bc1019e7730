package cases

import (
	"testing"

	"weir/e2e/harness"
)

func TestTwoWorkersAdmitExactlyTheLimit(t *testing.T) {
	harness.OnSharedData(t, harness.Setup{Policy: harness.ExactPolicy}, func(t *testing.T, envoy *harness.Envoy) {
		harness.CheckExactness(t, envoy)

		for _, worker := range []string{"worker_0", "worker_1"} {
			var connections int64
			for _, n := range envoy.Stats(t, `^listener\.127.*\.`+worker+`\.downstream_cx_total$`) {
				connections += n
			}
			if connections == 0 {
				t.Errorf("%s took no part", worker)
			}
		}
		envoy.AwaitMetric(t, `weir_decisions_total{rule="sliding_log",result="allowed"}`, 100)
		envoy.AwaitMetric(t, `weir_decisions_total{rule="sliding_log",result="refused"}`, 200)
		envoy.AwaitMetric(t, `weir_locks_total{rule="guesses"}`, 2)
	})
}

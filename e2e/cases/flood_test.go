package cases

import (
	"fmt"
	"testing"

	"weir/e2e/harness"
)

// The table is small so that a short flood overruns it many times. The soak does the same at full size.
func TestAFloodOfKeysFreesNobody(t *testing.T) {
	setup := harness.Setup{Policy: `{"store": {"max_keys": 500}, "rules": [
		{"name": "flooded", "key": "body:email", "limit": "3/h", "count": {"status": [401]}}
	]}`}
	harness.OnSharedData(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		envoy.Expect(t, guess("ana@example.com"), 401, 401, 401, 429)
		envoy.Expect(t, guess("bo@example.com"), 401, 401)
		for wave := range 100 {
			strangers := make([]harness.Request, 40)
			for i := range strangers {
				strangers[i] = guess(fmt.Sprintf("%d.%d@example.com", wave, i))
			}
			harness.Count(harness.SendAll(t, strangers, envoy)).Want(t, harness.Tally{401: len(strangers)})
		}
		envoy.Expect(t, guess("ana@example.com"), 429)
		envoy.Expect(t, guess("bo@example.com"), 401, 429)

		if evicted, locks := envoy.Metric(t, "weir_evictions_total"), envoy.Metric(t, "weir_lock_evictions_total"); evicted == 0 || locks != 0 {
			t.Errorf("%d evictions, %d of them locks; want some, and no lock", evicted, locks)
		}
	})
}

package fleet

import (
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
)

// slowBody is gzip that fits Envoy's buffer, and keeps a worker busy for several store timeouts.
func slowBody(t *testing.T) string {
	var body strings.Builder
	zipper, random := gzip.NewWriter(&body), rand.New(rand.NewPCG(1, 2))
	fmt.Fprint(zipper, `{"input": [`)
	for range 200_000 {
		fmt.Fprint(zipper, strings.Repeat("[],", 20), random.IntN(100), ",")
	}
	fmt.Fprint(zipper, `1], "model": "m"}`)
	check(t, zipper.Close())
	return body.String()
}

func TestABodyThatIsSlowToReadIsStillCounted(t *testing.T) {
	const policy = `{"store": {"timeout": "250ms"}, "rules": [{"name": "r", "key": ["ip", "body:model"], "limit": "1/3000d", "max_bytes": 16777216}]}`
	f := borrowFleet(t, harness.Options{Policy: policy, Store: harness.OnRedis(testserver.Redis(t)), StoreTimeout: 250 * time.Millisecond})
	slow := harness.Request{Body: slowBody(t), Header: harness.Header{"Content-Type": "application/json", "Content-Encoding": "gzip"}}
	f.each(t, func(t *testing.T, envoy *harness.Envoy) {
		slow.From = harness.NewClientIP()
		envoy.Expect(t, slow, 200, 429, 429)
	})
}

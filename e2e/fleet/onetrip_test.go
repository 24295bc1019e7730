package fleet

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"

	"weir/e2e/harness"
)

const twoKindsOfRule = `{"rules": [
	{"name": "address", "key": "ip", "limit": "4/3000d"},
	{"name": "model", "key": ["ip", "body:model"], "limit": "2/3000d"}]}`

func prompt(from, model string, size int) harness.Request {
	return harness.Request{
		From: from, Body: fmt.Sprintf("%-*s", size, `{"model": "`+model+`"}`), Header: harness.Header{"Content-Type": "application/json"},
	}
}

func TestASmallBodySharesTheTripOfItsHeaders(t *testing.T) {
	f := steadyFleet(t, harness.Setup{Policy: twoKindsOfRule, HoldHeaders: true, DefaultAlgorithm: true})
	f.each(t, func(t *testing.T, envoy *harness.Envoy) {
		for size, want := range map[int]int{100: 1, 16 << 10: 1, 16<<10 + 1: 2} {
			// It is tried again if a busy machine parts the body from its headers.
			harness.Eventually(t, func() error {
				before := f.batches(t)
				envoy.Expect(t, prompt(harness.NewClientIP(), "a", size), 200)
				if got := f.batches(t) - before; got != want {
					return fmt.Errorf("a body of %d bytes took %d trips, want %d", size, got, want)
				}
				return nil
			})

			from := harness.NewClientIP()
			envoy.Expect(t, prompt(from, "a", size), 200, 200, 429)
			envoy.AwaitStatus(t, prompt(from, "b", size), 200)
			envoy.AwaitStatus(t, prompt(from, "b", size), 200) // The refusal's charge to the address has been refunded.
			envoy.Expect(t, prompt(from, "c", size), 429)
			envoy.SendHead(t, "POST /", "X-Forwarded-For: "+from, fmt.Sprint("Content-Length: ", size)).Response(t).Want(t, 429)
		}
	})
}

var timeCalls = regexp.MustCompile(`cmdstat_time:calls=(\d+)`)

// batches returns how many batches Redis has served. The script reads the clock once for each.
func (f *redisFleet) batches(t *testing.T) int {
	t.Helper()
	stats, err := f.redis.Client.Info(t.Context(), "commandstats").Result()
	check(t, err)
	match := timeCalls.FindStringSubmatch(stats)
	if match == nil {
		return 0
	}
	calls, err := strconv.Atoi(match[1])
	check(t, err)
	return calls
}

package redis_test

import (
	"testing"

	"weir/limiter"
	"weir/limiter/table"
)

// A decided is a request with several checks, which it concludes as the filter does.
type decided struct {
	limiter.Decision
	outcome limiter.Outcome
}

func (d *decided) StoreAnswered(now limiter.Instant) {
	d.outcome, _ = d.Conclude(now)
	if d.outcome == limiter.Recheck && d.Ask(now, d) {
		d.StoreAnswered(now)
	}
}

func TestOnlyARealBreachBlocks(t *testing.T) {
	r := warmRig(t)
	local, err := table.Open(&table.ProcessMemory{}, table.Options{MaxKeys: 8})
	if err != nil {
		t.Fatal(err)
	}
	blocking := opFor("address", limiter.FixedWindow, 10)
	blocking.Penalty = limiter.Penalty{Steps: []limiter.Duration{limiter.Hour}, Memory: limiter.Day}
	burst := func(account string) (passed, blocked int) {
		requests := make([]decided, 30)
		for i := range requests {
			d := &requests[i]
			d.Decision = limiter.Decision{Store: r.store, Local: local, Checks: []limiter.Check{{Op: blocking}, {Op: opFor(account, limiter.FixedWindow, 6)}}}
			if d.Ask(noon, d) {
				d.StoreAnswered(noon)
			}
		}
		r.drain(noon)
		for _, d := range requests {
			if d.outcome == limiter.Pass {
				passed++
			}
			if d.Checks[0].Result.Verdict == limiter.Blocked {
				blocked++
			}
		}
		return passed, blocked
	}

	// Ten are within the address's limit for a moment, but four of those are refused for their account.
	if passed, blocked := burst("ana"); passed != 6 || blocked != 0 {
		t.Errorf("Ana's burst: %d passed and %d were blocked", passed, blocked)
	}
	if passed, blocked := burst("bo"); passed != 4 || blocked != 26 {
		t.Errorf("Bo's burst: %d passed and %d were blocked", passed, blocked)
	}
}

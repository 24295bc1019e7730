package limiter

import "slices"

// A remote store takes a request's checks all at once, and what a refused
// request took comes back a moment later. Meanwhile another request can find a
// quota full that is not. As a refusal that is brief, but as a breach it would
// bring a long block. So where that can happen, a check first goes without its
// penalty, and is asked again, behind the refunds, only if it is refused.

func (d *Decision) withholdPenalties() {
	for i := d.round; i < len(d.Checks); i++ {
		c := &d.Checks[i]
		mayBeRefunded := c.State == Pending && c.Moot() && len(c.Op.Quotas) > 0
		if mayBeRefunded && len(c.Op.Penalty.Steps) > 0 && d.anotherCanRefuse(i) {
			c.withheld, c.Op.Penalty = c.Op.Penalty, Penalty{}
		}
	}
}

func (d *Decision) anotherCanRefuse(index int) bool {
	denies := func(c Check) bool { return c.Action == Deny }
	return slices.ContainsFunc(d.Checks[d.round:index], denies) || slices.ContainsFunc(d.Checks[index+1:], denies)
}

// suspectsBreach gives the checks their penalties back, and reports whether some must be asked again.
func (d *Decision) suspectsBreach(now Instant) (again bool) {
	final := false
	for i := d.round; i < len(d.Checks); i++ {
		c := &d.Checks[i]
		if c.suspected.Verdict != Allowed {
			// With no block, the room that was lacking has come back, or is not known to be gone.
			if !c.Exceeds() {
				c.State, c.Result = Answered, c.suspected
				c.Result.Wait = min(c.Result.Wait, BusyWait)
			}
			c.suspected = Result{}
		}
		isFinal := c.Exceeds() && !c.Op.CanWaitOut(&c.Result)
		final = final || isFinal && c.Action == Deny
		if c.withheld.Steps == nil {
			continue
		}
		c.Op.Penalty, c.withheld = c.withheld, Penalty{}
		if isFinal && (c.Result.Verdict == Exceeded || c.Result.Verdict == Busy && c.Op.IsConcurrency()) {
			c.State, c.suspected, again = Pending, c.Result, true
			c.Op.DryRun, c.Op.Patience = true, 0
		}
	}
	if again && final {
		d.Withdraw(now)
	}
	return again
}

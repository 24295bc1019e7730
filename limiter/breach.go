package limiter

import "slices"

// A remote store charges all of a request's checks at once, and a refused request is refunded a moment
// later. In between, another request can find a quota full when it is not. A wrong refusal is brief,
// but a wrong breach would start a long block. So where this can happen, a check is first sent without
// its penalty. If it is refused, it is sent again with the penalty, after the refunds.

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

// prepareBreachRecheck restores the checks' penalties, and reports whether some checks must be sent again.
func (d *Decision) prepareBreachRecheck(now Instant) (again bool) {
	final := false
	for i := d.round; i < len(d.Checks); i++ {
		c := &d.Checks[i]
		if c.suspected.Verdict != Allowed {
			// The second answer did not confirm the breach: the quota was refunded, or the
			// store failed. The refusal stands, with a short wait.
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

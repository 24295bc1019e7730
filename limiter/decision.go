package limiter

// Outcome is what happens to a request after a round of checks.
type Outcome uint8

// The outcomes.
const (
	// Pass lets the request continue.
	Pass Outcome = iota
	// Refuse stops the request, because it is over a limit.
	Refuse
	// Postpone delays the request, which must then ask again.
	Postpone
	// Unavailable stops the request, because the store failed and a rule fails closed, or because the worker is overloaded.
	Unavailable
	// Recheck means that the caller must Ask again at once, to see whether a breach is real.
	Recheck
)

// Settlement is how a response ends a reserved attempt.
type Settlement uint8

// The settlements.
const (
	// Void refunds the attempt.
	Void Settlement = iota
	// Failure counts the attempt as a failure.
	Failure
	// Success refunds the attempt and clears the earlier failures.
	Success
)

// A Decision takes one request through its checks, in rounds. The first round has the
// checks that need only the headers, and the next has those that need the body.
type Decision struct {
	Store Store
	// Local answers at once, for rules that count locally while Store fails.
	Local  Store
	Checks []Check
	// OnFailure, if set, is called before a check's attempt is charged as a failure. It returns the Op's OnLock.
	OnFailure func(index int) (onLock func())

	round int // the index of the current round's first check
}

// Clear readies the Decision for another request.
func (d *Decision) Clear() { d.Checks, d.round = d.Checks[:0], 0 }

// RoundStart returns the index of the first check that has not yet passed.
func (d *Decision) RoundStart() int { return d.round }

// Ask sends the current round to the store. If it returns false, the store calls
// waiter when it has answered. Either way, call Conclude next.
func (d *Decision) Ask(now Instant, waiter Waiter) (done bool) {
	for i := d.round; i < len(d.Checks); i++ {
		if c := &d.Checks[i]; c.Unreserved {
			c.Op.DryRun = true
		}
	}
	if d.Store != d.Local {
		d.withholdPenalties()
	}
	return d.round == len(d.Checks) || d.Store.Take(d.Checks[d.round:], now, waiter)
}

// Conclude combines the current round's answers. Unless the request passes, it refunds
// what was charged, and returns the index of the check that caused the outcome.
func (d *Decision) Conclude(now Instant) (outcome Outcome, blamed int) {
	if d.Store != d.Local && d.prepareBreachRecheck(now) {
		return Recheck, -1
	}
	closed := d.fallBack(now)
	final, longest := false, -1
	for i := d.round; i < len(d.Checks); i++ {
		c := &d.Checks[i]
		if !c.Refuses() {
			continue
		}
		final = final || !c.Op.CanWaitOut(&c.Result)
		if longest < 0 || c.Result.Wait > d.Checks[longest].Result.Wait {
			longest = i
		}
	}

	switch {
	case final:
		d.Withdraw(now)
		return Refuse, longest
	case closed >= 0:
		d.Withdraw(now)
		return Unavailable, closed
	case longest >= 0:
		d.undoRound(now)
		return Postpone, longest
	}
	d.round = len(d.Checks)
	return Pass, -1
}

// fallBack is the one place that handles a store's failure. It returns the index
// of a check that fails closed, or -1.
func (d *Decision) fallBack(now Instant) (closed int) {
	closed = -1
	for i := d.round; i < len(d.Checks); i++ {
		c := &d.Checks[i]
		if c.Overloaded && c.Action == Deny {
			c.Fallback = FailClosed // Otherwise a flood would lift the limit.
		}
		if c.State == Failed && c.Fallback == CountLocally {
			c.State, c.local = Pending, true
			d.Local.Take(d.Checks[i:i+1], now, nil)
		}
		if c.State == Failed && c.Fallback == FailClosed && c.Action == Deny && closed < 0 {
			closed = i
		}
	}
	return closed
}

// Withdraw refunds everything that a refused request was charged, except under rules that count refusals.
func (d *Decision) Withdraw(now Instant) {
	for i := range d.Checks {
		c := &d.Checks[i]
		if !c.Op.CountRefused {
			d.settleOverdue(c, Refund, now)
		}
		switch {
		case c.Exposed:
			continue
		case !c.Result.Taken || c.settled:
		case !c.Op.CountRefused || c.OwnRefusalsOnly && (!c.Exceeds() || AnyRefuses(d.Checks[:i])):
			d.settle(c, Refund, now)
		case c.Op.Hold > 0 && c.Result.Verdict == Allowed:
			d.confirm(i, now)
		}
		d.Checks[i].settled = true
	}
}

// undoRound refunds the current round, so that it can be asked again.
func (d *Decision) undoRound(now Instant) {
	for i := d.round; i < len(d.Checks); i++ {
		c := &d.Checks[i]
		d.settleOverdue(c, Refund, now)
		if c.Result.Taken && !c.settled {
			d.settle(c, Refund, now)
		}
	}
}

// Reopen discards the current round's answers, after Postpone.
func (d *Decision) Reopen() {
	for i := d.round; i < len(d.Checks); i++ {
		d.Checks[i] = d.Checks[i].Unasked()
	}
}

// Settle applies a response to the check with the given index.
func (d *Decision) Settle(index int, settlement Settlement, now Instant) {
	c := &d.Checks[index]
	if c.State != Answered || c.settled || len(c.Op.Quotas) == 0 {
		return
	}
	isAttempt := c.Op.Hold > 0 && c.Op.Cost > 0
	reserved := isAttempt && c.Result.Taken && c.Result.Verdict == Allowed
	switch {
	case settlement == Success:
		d.settle(c, Reset, now)
	case settlement == Failure && isAttempt && (reserved || !c.Result.Taken):
		// A flagged or shadowed attempt has no reservation, but it still counts.
		d.confirm(index, now)
	case reserved:
		d.settle(c, Refund, now)
	}
	c.settled = true
}

// IsCorrectable reports whether the check with the given index has been charged, or may yet be, and that charge still stands.
func (d *Decision) IsCorrectable(index int) bool {
	c := &d.Checks[index]
	return (c.State == Answered && c.Result.Taken || c.Overdue != nil) && !c.settled && c.Op.Hold == 0
}

// TakeOver answers a check with the charge that another has paid to the same counter, and makes it the one to settle that.
func (c *Check) TakeOver(paid *Check) {
	c.State, c.Result, c.Op.Cost, c.local, c.Overdue = Answered, paid.Result, paid.Op.Cost, paid.local, paid.Overdue
}

// Correct replaces the charge of a check that IsCorrectable.
func (d *Decision) Correct(index int, cost int64, now Instant) {
	c := &d.Checks[index]
	if charged := c.Op.Cost; cost != charged {
		c.Op.Cost, c.Op.Charged = cost, charged
		d.settleOverdue(c, Correct, now)
		if c.Result.Taken {
			d.settle(c, Correct, now)
		}
		c.Op.Cost, c.Op.Charged = charged, 0
	}
	c.settled = true
}

// Block blocks a key, under the penalty of the check with the given index.
func (d *Decision) Block(index int, key Key, now Instant) {
	c := &d.Checks[index]
	op := c.Op
	op.Kind, op.Key, op.Ticket = Block, key, 0
	if c.local {
		d.Local.Settle(&op, now)
	}
	// A revocation must reach the whole fleet, even if the store was failing a moment ago.
	d.Store.Settle(&op, now)
}

// Finish ends the request: its slots are freed, and an attempt that no response settled stays charged.
func (d *Decision) Finish(now Instant) {
	for i := range d.Checks {
		switch c := &d.Checks[i]; {
		case c.Op.Hold == 0:
		case c.Op.IsConcurrency() || c.Unreserved:
			d.Settle(i, Void, now)
		default:
			d.Settle(i, Failure, now)
		}
	}
}

// Unfinished reports whether Finish has anything to do.
func (d *Decision) Unfinished() bool {
	for i := range d.Checks {
		if d.Checks[i].Op.Hold > 0 && !d.Checks[i].settled {
			return true
		}
	}
	return false
}

func (d *Decision) confirm(index int, now Instant) {
	c := &d.Checks[index]
	if d.OnFailure != nil {
		c.Op.OnLock = d.OnFailure(index)
	}
	d.settle(c, Confirm, now)
}

func (d *Decision) settleOverdue(c *Check, kind Kind, now Instant) {
	if c.Overdue != nil && !c.settled {
		c.Overdue.settle(d.Store, c.Op, kind, now)
		c.Overdue = nil
	}
}

func (d *Decision) settle(c *Check, kind Kind, now Instant) {
	if c.Result.Taken {
		c.Op.At = c.Result.At
	}
	if c.Result.Verdict != Allowed || !c.Result.Taken {
		c.Op.Ticket = 0 // Nothing was reserved under this ticket.
	}
	c.Op.Kind = kind
	if c.local {
		d.Local.Settle(&c.Op, now)
	} else {
		d.Store.Settle(&c.Op, now)
	}
	c.Op.Kind, c.Op.At, c.settled = Take, 0, true
}

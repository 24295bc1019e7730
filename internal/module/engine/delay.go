package engine

import (
	"slices"

	"weir/config"
	"weir/limiter"
)

// A request waits for room in one of two ways. A single bucket knows when its next slot comes, so the
// request books that slot at once, and then only waits. Under any other limit it polls: it stands in a
// lane, whose first requests ask the store again when there may be room.

const (
	// busyPoll is how often a lane asks for room that requests in flight may give back at any moment.
	busyPoll = 10 * limiter.Millisecond
	// maxAskers bounds the requests of one lane that ask at once.
	maxAskers = 64
)

// wait is a request's part in the lanes and the timers.
type wait struct {
	// lane is where a delayed request stands. One that polls keeps its place while it asks again.
	lane *lane
	// booking is the index of the booked check, if the lane is of booked requests.
	booking    int
	wasDelayed bool

	due limiter.Instant
	// timer is the request's place in the heap of timers, from 1, or 0 if it has no timer.
	timer int
}

func (r *Request) deadline(rule *config.Rule) limiter.Instant { return r.arrived.Add(rule.Delay) }

// setPatience tells the store how long each check of the open round can wait, and which one may book.
func (r *Request) setPatience(now limiter.Instant) {
	mayBook := true
	for i := r.Plan.RoundStart(); i < len(r.Plan.Checks); i++ {
		c, rule := &r.Plan.Checks[i], r.Plan.Origins[i].Rule
		if rule.Delay == 0 || c.State != limiter.Pending || c.Action != limiter.Deny || len(c.Op.Quotas) == 0 {
			continue
		}
		c.Op.Patience = min(max(r.deadline(rule).Sub(now), 0), rule.Delay)
		if _, isHopeless := r.exceededCapacity(i); isHopeless || !r.hasPlace(rule) {
			c.Op.Patience = 0
		}
		c.Op.Books = mayBook && c.Op.CanBook()
		mayBook = mayBook && !c.Op.Books
		if r.lane == nil && !c.Op.Books {
			r.yieldToLane(c, rule, now)
		}
	}
}

// hasPlace reports whether max_waiting lets the request wait under the rule.
func (r *Request) hasPlace(rule *config.Rule) bool {
	return r.lane != nil && r.lane.rule == rule || r.engine.lanes.waiting[rule] < rule.MaxWaiting
}

// yieldToLane answers a check for which others are already polling, so that it does not overtake them.
// The request's other checks are still asked, so one that they refuse never takes a place in a lane.
func (r *Request) yieldToLane(c *limiter.Check, rule *config.Rule, now limiter.Instant) {
	ahead := r.engine.lanes.byID[laneID{rule: rule, key: string(c.Op.Key)}]
	if ahead == nil {
		return
	}
	refusal := ahead.refusalFor(c, now)
	if !c.Op.CanWaitOut(&refusal) {
		c.Op.Patience = 0
	}
	// The store need hear of a request that cannot wait only if it keeps track of breaches.
	if c.Op.Patience > 0 || !rule.CountRefused && len(rule.Penalty.Steps) == 0 {
		c.State, c.Result = limiter.Answered, refusal
	}
}

// postpone has the request wait for the room that the given check lacked. It reports false if max_waiting forbids that.
func (r *Request) postpone(index int, now limiter.Instant) bool {
	e, c, rule := r.engine, &r.Plan.Checks[index], r.Plan.Origins[index].Rule
	e.followClock(now)
	r.arrived = min(r.arrived, now)
	id, lacking := laneID{rule, string(c.Op.Key), c.IsBooked()}, c.Result
	if r.lane != nil && r.lane.laneID != id {
		r.leaveLane(false)
	}
	if !r.hasPlace(rule) {
		r.cancelBooking(index, now)
		r.Plan.Reopen()
		return false
	}
	r.Plan.Reopen()

	joinsOthers := r.lane == nil && e.lanes.byID[id] != nil
	if r.lane == nil {
		e.lanes.join(r, id)
	}
	if !r.wasDelayed {
		r.wasDelayed = true
		r.listener.Delayed(rule, now)
	}

	if id.booked {
		r.booking = index
		e.timers.set(r, min(now.Add(lacking.Wait), r.deadline(rule)))
		return true
	}
	if !joinsOthers {
		r.lane.noteRefusal(lacking, now)
	}
	// At its deadline a request asks one last time, wherever it stands.
	e.timers.set(r, max(r.deadline(rule), now.Add(limiter.Millisecond)))
	e.giveTurns(r.lane)
	return true
}

func (l *lane) noteRefusal(lacking limiter.Result, now limiter.Instant) {
	pause := lacking.Wait
	if lacking.Verdict == limiter.Busy {
		pause = busyPoll
	}
	l.lacking, l.readyAt, l.askers = lacking, now.Add(max(pause, limiter.Millisecond)), max(l.askers-1, 1)
}

// giveTurns has the first requests of a lane that polls ask again when there may be room.
func (e *Engine) giveTurns(l *lane) {
	for _, r := range l.requests[:min(l.askers, len(l.requests))] {
		if r.phase == delayed && l.readyAt < r.due {
			e.timers.set(r, l.readyAt)
		}
	}
}

// leaveLane ends the request's polling, and lets those behind it move up.
func (r *Request) leaveLane(foundRoom bool) {
	l := r.lane
	if l == nil {
		return
	}
	r.engine.lanes.remove(r)
	if foundRoom {
		l.askers = min(l.askers+1, maxAskers)
	}
	r.engine.giveTurns(l)
}

// redeemBooking lets the booked check pass, if the request has been waiting for one.
func (r *Request) redeemBooking() {
	if r.lane.booked {
		r.Plan.Redeem(r.booking)
		r.engine.lanes.remove(r)
	}
}

func (r *Request) cancelBooking(index int, now limiter.Instant) {
	if r.Plan.Checks[index].IsBooked() {
		r.Plan.Cancel(index, now)
	}
}

// stopWaiting takes a request that needs no verdict any more out of the lanes and the timers.
func (r *Request) stopWaiting(now limiter.Instant) {
	if r.lane != nil && r.lane.booked {
		r.handOnBooking()
		r.cancelBooking(r.booking, now)
		r.engine.lanes.remove(r)
	}
	r.engine.timers.stop(r)
	r.leaveLane(false)
}

// handOnBooking moves each equal request behind this one up by a slot, and leaves this one with the last.
// A bucket can take back only the slot at its end.
func (r *Request) handOnBooking() {
	mine, behind := &r.Plan.Checks[r.booking], r.lane.requests[slices.Index(r.lane.requests, r)+1:]
	r.engine.timers.stop(r)
	for _, next := range behind {
		theirs, due := &next.Plan.Checks[next.booking], next.due
		if theirs.Op.Cost != mine.Op.Cost || !slices.Equal(theirs.Op.Quotas, mine.Op.Quotas) || due < r.due {
			continue
		}
		*mine, *theirs = *theirs, *mine
		mine.Op.Key, theirs.Op.Key = theirs.Op.Key, mine.Op.Key // Equal, but each is in its own request's memory.
		r.engine.timers.set(next, r.due)
		r.due = due
	}
}

package redis

import "weir/limiter"

const maxSpareRequests = 1024

// A request is one call of Take that is waiting for its answers, which may come in several batches.
type request struct {
	checks     []limiter.Check
	waiter     limiter.Waiter
	unanswered int
}

// A claim links a call to one of the checks that it answers.
type claim struct {
	request *request
	check   int
}

func (s *Store) newRequest(checks []limiter.Check, waiter limiter.Waiter) (r *request) {
	if n := len(s.spareRequests); n > 0 {
		r, s.spareRequests = s.spareRequests[n-1], s.spareRequests[:n-1]
	} else {
		r = new(request)
	}
	r.checks, r.waiter = checks, waiter
	s.waiting++
	return r
}

// answer gives a check its result, and resumes its request if that was the last.
func (s *Store) answer(c claim, state limiter.State, result limiter.Result, now limiter.Instant) {
	r := c.request
	r.checks[c.check].State, r.checks[c.check].Result = state, result
	if r.unanswered--; r.unanswered > 0 {
		return
	}
	waiter := r.waiter
	*r = request{}
	if len(s.spareRequests) < maxSpareRequests {
		s.spareRequests = append(s.spareRequests, r)
	}
	s.waiting--
	waiter.StoreAnswered(now)
}

// markOverloaded says of a call's checks, which are about to fail, that Redis is not to blame.
func (c *call) markOverloaded() {
	for _, claim := range c.claims {
		claim.request.checks[claim.check].Overloaded = true
	}
}

// markOverdue lets the requests of a call that is about to fail settle whatever it may yet charge them.
func (c *call) markOverdue() {
	for _, claim := range c.claims {
		overdue := new(limiter.Overdue)
		c.overdue, claim.request.checks[claim.check].Overdue = append(c.overdue, overdue), overdue
	}
}

func (s *Store) failClaims(c *call, now limiter.Instant) {
	for _, claim := range c.claims {
		s.answer(claim, limiter.Failed, limiter.Result{}, now)
	}
	c.claims = c.claims[:0]
}

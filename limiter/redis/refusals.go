package redis

import (
	"slices"

	"weir/limiter"
)

const (
	// refusalCacheTime is how long a worker repeats Redis's refusal without asking again.
	refusalCacheTime = limiter.Second
	maxRefusals      = 10_000
)

// A refusal is a cached refusal from Redis. The worker repeats it, so that a flood
// of requests does not load Redis.
type refusal struct {
	op       limiter.Op
	result   limiter.Result
	received limiter.Instant

	// These have not yet been reported to Redis: the repeats, and their cost if the rule counts refusals.
	repeats int
	owed    int64
}

func (r *refusal) hasExpired(now limiter.Instant) bool {
	age := now.Sub(r.received)
	return age < 0 || age >= min(r.result.Wait, refusalCacheTime)
}

// cacheRefusal caches a refusal, unless the request could be within its limit again at any moment.
func (s *Store) cacheRefusal(op *limiter.Op, result limiter.Result, now limiter.Instant) {
	if result.Tripped {
		// A breach may escalate. The next request must then ask the other rule too, which a cached refusal would skip.
		s.forgetRefusal(op.Key)
		return
	}
	lasting := result.Verdict == limiter.Blocked || result.Verdict == limiter.Exceeded && op.Cost > 0 && op.Patience == 0
	if !lasting || len(s.refusals) >= maxRefusals || s.refusals[string(op.Key)] != nil {
		return
	}
	r := &refusal{op: *op, result: result, received: now}
	r.op.Key, r.result.Taken = slices.Clone(op.Key), false
	s.refusals[string(op.Key)] = r
}

// WillAsk reports whether a check of the key would go to a healthy Redis, and a refusal of it be cached.
func (s *Store) WillAsk(key limiter.Key) bool {
	return !s.shardOf(key).isFailing() && s.waiting < MaxWaiting && len(s.refusals) < maxRefusals && s.refusals[string(key)] == nil
}

// answerFromCache answers the check from a cached refusal, if there is one that applies to it.
func (s *Store) answerFromCache(c *limiter.Check, now limiter.Instant) {
	r := s.refusals[string(c.Op.Key)]
	switch {
	case r == nil:
		return
	case r.hasExpired(now):
		s.dropRefusal(r)
		return
	case r.result.Verdict == limiter.Blocked:
	case c.Op.Cost != r.op.Cost || c.Op.Patience > 0 || len(c.Op.Penalty.Steps) > 0 || !slices.Equal(c.Op.Quotas, r.op.Quotas):
		return
	}

	age := now.Sub(r.received)
	r.repeats++
	c.State, c.Result = limiter.Answered, r.result
	c.Result.Wait -= age
	c.Result.Reset -= age
	if c.Op.CountRefused && r.result.Verdict == limiter.Exceeded {
		r.owed = min(r.owed+c.Op.Cost, limiter.MaxCount)
		c.Result.Used += r.owed
		c.Result.Taken = true
		c.Result.Wait = c.Quota().WaitAfter(&r.result, r.owed, c.Op.Cost)
		if c.Quota().Algorithm != limiter.SlidingLog { // in a sliding log, the newest charge restarts the wait
			c.Result.Wait -= age
		}
		c.Result.Reset = max(c.Result.Reset, c.Result.Wait)
	}
}

func (s *Store) forgetRefusal(key limiter.Key) {
	if r := s.refusals[string(key)]; r != nil {
		s.dropRefusal(r)
	}
}

// dropRefusal removes a refusal from the cache, and reports its repeats to Redis.
func (s *Store) dropRefusal(r *refusal) {
	delete(s.refusals, string(r.op.Key))
	if r.repeats > 0 {
		r.op.Kind, r.op.Cost, r.op.At, r.op.Ticket = limiter.Tally, r.owed, r.result.At, 0
		if r.owed == 0 {
			r.op.Quotas = nil // Bringing a bucket up to date would lose the room that it is keeping for CatchUp.
		}
		s.queueSettlement(&r.op, r.repeats, receipt{use: checkAndWriteReceipt})
	}
}

func (s *Store) dropExpiredRefusals(now limiter.Instant) {
	for _, r := range s.refusals {
		if r.hasExpired(now) {
			s.dropRefusal(r)
		}
	}
}

package limiter

// A counter is the state of one window. It is identified by its algorithm and
// window and not by the limit's count, so a changed count takes effect at once.
type counter struct {
	algorithm Algorithm
	window    Duration
	// expires is when the counter no longer affects any decision.
	expires Instant

	// start is when the window began, or when the bucket was last drained.
	start Instant
	// used is the window's count, or the bucket's whole tokens in use.
	used int64
	// carry is the previous window's count, or a bucket's fraction of a token in units of 1/window.
	carry int64
	// charged is when the bucket was last charged.
	charged Instant
	entries log
}

func (c *counter) clear() {
	c.expires, c.start, c.used, c.carry, c.charged = 0, 0, 0, 0, 0
	c.entries.clear()
}

func (c *counter) isEmpty() bool { return c.used == 0 && c.carry == 0 && c.entries.isEmpty() }

// advance brings the counter up to now. It reports whether that shortened a log,
// in which case the record should be stored.
func (c *counter) advance(q *Quota, now Instant, catchUp Duration) bool {
	if c.algorithm == SlidingLog {
		return c.entries.expire(now, c.window)
	}
	if now >= c.expires {
		c.clear()
	}
	switch c.algorithm {
	case FixedWindow, SlidingWindow:
		if start, _ := c.window.Aligned(now); start != c.start {
			c.start, c.used, c.carry = start, 0, c.used
		}
	case AnchoredWindow:
		if c.used == 0 {
			c.start = now
		}
	case TokenBucket, LeakyBucket:
		c.advanceBucket(q, now, catchUp)
	case SlidingLog, Concurrency:
	}
	return false
}

// usage returns how much of the quota is in use, rounded up.
func (c *counter) usage(now Instant) int64 {
	switch c.algorithm {
	case SlidingWindow:
		return c.used + roundUp(mulDiv(c.carry, int64(c.end().Sub(now)), int64(c.window)))
	case SlidingLog:
		return c.entries.total
	default:
		return roundUp(c.used, c.carry)
	}
}

// end returns when the current window ends.
func (c *counter) end() Instant {
	if c.window == Month {
		_, end := Month.Aligned(c.start)
		return end
	}
	return c.start.Add(c.window)
}

func (c *counter) charge(q *Quota, now Instant, cost int64) {
	switch c.algorithm {
	case SlidingLog:
		c.entries.add(now, cost)
		c.entries.mergeOldest(q.Count)
	case TokenBucket, LeakyBucket:
		// Charged refusals can overdraw a bucket by at most one window, as with the other algorithms.
		c.fill(now, cost, q.Capacity+q.Count)
	case SlidingWindow, FixedWindow, AnchoredWindow:
		c.used = min(c.used+cost, ceiling)
	case Concurrency:
	}
}

// covers reports whether something that happened at the given time still belongs in the counter.
func (c *counter) covers(at Instant) bool {
	return at >= c.start || c.algorithm != FixedWindow && c.algorithm != AnchoredWindow
}

// refund undoes a charge of cost that was made at the given time.
func (c *counter) refund(q *Quota, now, at Instant, cost int64) {
	switch {
	case c.algorithm == SlidingLog:
		c.entries.remove(at, cost)
	case c.algorithm.IsBucket():
		c.refundBucket(q, now, at, cost, cost)
	case at >= c.start:
		c.used = max(c.used-cost, 0)
	case c.algorithm == SlidingWindow && at >= c.start.Add(-c.window):
		c.carry = max(c.carry-cost, 0)
	}
}

// correct gives a surplus back to the window that was charged. A shortfall is charged to the present
// one, or a response that outlasts its window would be free.
func (c *counter) correct(q *Quota, now Instant, op *Op) {
	switch more := op.Cost - op.Charged; {
	case more > 0 && c.algorithm.IsBucket():
		c.fill(now, more, ceiling)
	case more > 0:
		c.charge(q, now, more)
	case c.algorithm.IsBucket():
		c.refundBucket(q, now, op.At, op.Charged, -more)
	default:
		c.refund(q, now, op.At, -more)
	}
}

// wait returns the time until usage is at most level, which is below the present usage.
func (c *counter) wait(q *Quota, now Instant, level int64) Duration {
	if level < 0 { // The cost is above the capacity, and no wait is long enough.
		return max(c.reset(q, now), c.window)
	}
	switch c.algorithm {
	case SlidingWindow:
		end, fading, room := c.end(), c.carry, level-c.used
		if room < 0 {
			end, fading, room = end.Add(c.window), c.used, level
		}
		early, _ := mulDiv(room, int64(c.window), fading)
		return end.Sub(now) - Duration(early)
	case SlidingLog:
		return c.entries.whenFreed(c.entries.total - level).Add(c.window).Sub(now)
	case TokenBucket, LeakyBucket:
		return c.bucketWait(q, now, level)
	default:
		return c.end().Sub(now)
	}
}

// reset returns Result.Reset for this counter.
func (c *counter) reset(q *Quota, now Instant) Duration {
	switch {
	case c.algorithm.IsBucket():
		return c.wait(q, now, 0)
	case c.algorithm == Concurrency:
		return 0
	case c.algorithm != SlidingLog:
		return c.end().Sub(now)
	case c.entries.isEmpty():
		return c.window
	default:
		return c.entries.first.Add(c.window).Sub(now)
	}
}

// setExpiry computes when the counter expires. Call it after a change.
func (c *counter) setExpiry(q *Quota, now Instant, catchUp Duration) {
	switch {
	case c.algorithm.IsBucket():
		c.setBucketExpiry(q, now, catchUp)
	case c.isEmpty():
		c.clear()
	case c.algorithm == SlidingLog:
		c.expires = c.entries.last.Add(c.window)
	case c.algorithm == SlidingWindow && c.used > 0:
		c.expires = c.end().Add(c.window)
	default:
		c.expires = now.Add(c.reset(q, now))
	}
}

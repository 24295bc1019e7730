package limiter

// A bucket's level is the number of tokens in use: used whole tokens, plus
// carry/window of a token. The level falls by the quota's count in each window.
//
// Catching up (see Op.CatchUp) lets the level fall below zero, but only in memory: it is
// stored as a positive level with an earlier start.

// advanceBucket drains the bucket up to now. catchUp is how much unused time it may keep as credit.
func (c *counter) advanceBucket(q *Quota, now Instant, catchUp Duration) {
	if !c.isEmpty() {
		c.lower(mulDiv(int64(now.Sub(c.start)), q.Count, int64(c.window)))
		c.limitCredit(mulDiv(int64(catchUp), q.Count, int64(c.window)))
	}
	c.start = now
}

// lower subtracts whole tokens and a fraction of one from the level.
func (c *counter) lower(whole, part int64) {
	c.used, c.carry = c.used-whole, c.carry-part
	if c.carry < 0 {
		c.used, c.carry = c.used-1, c.carry+int64(c.window)
	}
}

// limitCredit keeps the level from falling more than the given amount below zero.
func (c *counter) limitCredit(whole, part int64) {
	var lowest counter
	lowest.window = c.window
	lowest.lower(whole, part)
	if c.used < lowest.used || c.used == lowest.used && c.carry < lowest.carry {
		c.used, c.carry = lowest.used, lowest.carry
	}
}

// fill raises the level by cost, up to most.
func (c *counter) fill(now Instant, cost, most int64) {
	if used := min(c.used+cost, most); used > c.used {
		c.used, c.expires = used, 0 // setExpiry sets the new expiry.
	}
	c.charged = now
}

// refundBucket refunds as much of amount, which is all or part of a charge, as later requests do not depend on.
func (c *counter) refundBucket(q *Quota, now, at Instant, charge, amount int64) {
	window := int64(c.window)
	// Requests that have been charged since may be using the tokens that have drained.
	switch whole, part := mulDiv(max(int64(now.Sub(at)), 0), q.Count, window); {
	case c.charged <= at || charge-roundUp(whole, part) >= amount:
		c.lower(amount, 0)
	case whole < charge:
		c.lower(charge-roundUp(whole, part), (window-part)%window)
	}
	c.limitCredit(0, 0)
}

// bucketWait returns the time until the level is down to the given one.
func (c *counter) bucketWait(q *Quota, now Instant, level int64) Duration {
	if c.used < level {
		return 0
	}
	whole, part := mulDiv(c.used-level, int64(c.window), q.Count)
	wait := min(Duration(whole+ceilDiv(part+c.carry, q.Count)), MaxDuration)
	if c.expires > now {
		// A bucket that was filled under a higher rate expires when that rate would have emptied it.
		wait = min(wait, c.expires.Sub(now))
	}
	return wait
}

// setBucketExpiry sets the expiry, and turns any credit into an earlier start.
func (c *counter) setBucketExpiry(q *Quota, now Instant, catchUp Duration) {
	if c.charged != now {
		catchUp = 0
	}
	expires := now.Add(c.bucketWait(q, now, 0) + catchUp)
	if expires == now {
		c.clear()
		return
	}
	c.expires = expires
	if c.used < 0 || c.isEmpty() {
		credit := -c.used*int64(c.window) - c.carry
		earlier := credit/q.Count + 1
		level := earlier*q.Count - credit
		c.start, c.used, c.carry = now.Add(-Duration(earlier)), level/int64(c.window), level%int64(c.window)
	}
}

package limiter

// Worth says how important a record is, so that a full store can choose which to evict.
type Worth struct {
	// Expires is when the record no longer affects any decision.
	Expires Instant
	// LockedUntil is when the record's lock or block ends.
	LockedUntil Instant
	// Rank is the percentage of the quota in use. Failures and breaches add
	// 101, and so outrank any ordinary count.
	Rank uint8
}

// Worth returns the record's importance just after op has been applied.
func (r *Record) Worth(op *Op) Worth {
	worth := Worth{LockedUntil: max(r.blockedUntil, r.lock.until)}
	worth.Expires = max(worth.LockedUntil, r.reservationsExpire, r.rememberedUntil)
	for i := range r.cleared {
		worth.Expires = max(worth.Expires, r.cleared[i].expires)
	}
	for i := range r.counters {
		worth.Expires = max(worth.Expires, r.counters[i].expires)
	}

	var percent int64
	for i := range op.Quotas {
		used := r.reservations.total
		if c := &r.counters[i]; !c.isEmpty() {
			used += c.usage(r.seen)
		}
		percent = max(percent, min(ceilDiv(100*used, op.Quotas[i].Capacity), 100))
	}
	worth.Rank = uint8(percent)

	isLockout := op.Hold > 0 && !op.IsConcurrency()
	if isLockout && percent == 100 {
		worth.LockedUntil = max(worth.LockedUntil, r.seen.Add(r.lockedFor(op, r.seen)))
	}
	if isLockout || r.seen < r.rememberedUntil {
		worth.Rank += 101
	}
	return worth
}

// Coarsen makes the record smaller by merging neighbours in its sliding logs,
// and reports whether there were any. It may then refuse for longer than it
// should, but never admits more.
func (r *Record) Coarsen() (shrunk bool) {
	for i := range r.counters {
		shrunk = r.counters[i].entries.coarsen() || shrunk
	}
	return shrunk
}

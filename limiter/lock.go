package limiter

import (
	"encoding/binary"
	"hash/fnv"
)

// A counter belongs to one algorithm and window, so an edit of either starts a new one. A lockout's
// record therefore notes when its lock ends, and keeps to that under any other Terms.

// Terms is a 48-bit digest of a lockout's algorithm and windows, in any order. It leaves out the counts, so a
// higher count still lifts a lock at once. It is 0 for an Op whose refusals are no locks.
type Terms int64

// TermsOf returns the Terms of an enforced lockout with these quotas.
func TermsOf(quotas []Quota) Terms {
	var sum uint64
	for _, q := range quotas {
		var window [9]byte
		window[0] = byte(q.Algorithm)
		binary.LittleEndian.PutUint64(window[1:], uint64(q.Window))
		hash := fnv.New64a()
		hash.Write(window[:])
		sum += hash.Sum64()
	}
	return Terms(sum >> 16)
}

type lock struct {
	until Instant
	terms Terms
}

// noteLock brings the lock up to date with op's counters, and reports whether that changed it.
func (r *Record) noteLock(op *Op, now Instant) bool {
	if op.Terms == 0 || len(op.Quotas) == 0 {
		return false
	}
	wait := r.lockedFor(op, now)
	if wait == max(r.lock.until.Sub(now), 0) || wait < r.inheritedLock(op, now) {
		return false
	}
	r.lock = lock{now.Add(wait), op.Terms}
	return true
}

// inheritedLock returns what is left of a lock that began under other Terms than op's.
func (r *Record) inheritedLock(op *Op, now Instant) Duration {
	if op.Terms == 0 || op.Terms == r.lock.terms {
		return 0
	}
	return max(r.lock.until.Sub(now), 0)
}

// lockedFor returns how long the counts prevent another attempt, ignoring reservations.
func (r *Record) lockedFor(op *Op, now Instant) (longest Duration) {
	for i := range op.Quotas {
		q, c := &op.Quotas[i], &r.counters[i]
		if c.usage(now) >= q.Capacity {
			longest = max(longest, c.wait(q, now, q.Capacity-1))
		}
	}
	return longest
}

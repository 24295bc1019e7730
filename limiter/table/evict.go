package table

import (
	"math"

	"weir/limiter"
)

// Losses counts what a full table had to discard.
type Losses struct {
	// Evictions is how many records were dropped before they expired, locks included.
	Evictions int
	// Locks is how many of those were locks or blocks.
	Locks int
	// CoarsenedLogs is how many times a sliding log lost half its precision.
	CoarsenedLogs int
}

// logSize is the size above which a record has a log that is worth coarsening.
const logSize = 128

// evict drops the least important of the first count entries in the shard.
func (t *Table) evict(s shard, count int, now limiter.Instant, losses *Losses) shard {
	// The most recent entries are evicted last. Otherwise, in a shard full of
	// failures, two busy callers would keep evicting each other and never be counted.
	const recent, locked = 1 << 8, 1 << 9
	spared := count - t.slots/5

	victim, leastRank, earliest := 0, math.MaxInt, limiter.Instant(0)
	for i, offset := 0, shardHeaderSize; i < count; i++ {
		e := s.at(offset)
		rank, end := int(e.rank()), e.expires()
		if e.lockedUntil() > now {
			rank, end = locked, e.lockedUntil()
		} else if i >= spared {
			rank += recent
		}
		if rank < leastRank || rank == leastRank && end < earliest {
			victim, leastRank, earliest = offset, rank, end
		}
		offset += len(e)
	}

	losses.Evictions++
	if leastRank == locked {
		losses.Locks++
	}
	return s.replace(victim, nil)
}

// shrink reduces a shard of count entries to size bytes. Logs lose precision before
// anything is dropped. The last entry, which was just written, is always kept.
func (t *Table) shrink(s shard, count, size int, now limiter.Instant, losses *Losses) shard {
	for len(s) > size {
		if smaller, ok := coarsenLargest(s); ok {
			s = smaller
			losses.CoarsenedLogs++
			continue
		}
		count--
		if count <= 0 {
			break
		}
		s = t.evict(s, count, now, losses)
	}
	return s
}

func coarsenLargest(s shard) (shard, bool) {
	var largest entry
	at := 0
	for offset := shardHeaderSize; s.at(offset) != nil; offset += len(s.at(offset)) {
		if e := s.at(offset); len(e) > len(largest) {
			largest, at = e, offset
		}
	}
	if len(largest) < logSize {
		return s, false
	}
	var record limiter.Record
	record.Decode(largest.record())
	if !record.Coarsen() {
		return s, false
	}
	return s.replace(at, appendEntry(nil, largest.fingerprint(), largest.worth(), &record)), true
}

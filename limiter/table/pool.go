package table

import (
	"encoding/binary"
	"errors"

	"weir/limiter"
)

// Every shard owns a little space, and borrows more from one pool in units called
// granules. So one shard can store a long sliding log while the whole table stays bounded.
// The pool is only a count, and changes only when a shard needs more or fewer granules.
const (
	granuleSize     = 256
	ownBytesPerSlot = 25
	poolBytesPerKey = 72

	// When the pool is over half used, a worker that borrows from it sweeps this many shards, at most this often.
	sweepShards   = 64
	sweepInterval = 10 * limiter.Millisecond
)

func (t *Table) granulesFor(s shard) int {
	return max(len(s)-t.slots*ownBytesPerSlot+granuleSize-1, 0) / granuleSize
}

// borrow takes n granules from the pool, or returns them if n is negative. Unless
// forced, it fails if the pool has too few.
func (t *Table) borrow(n int, forced bool) (ok bool) {
	for range maxAttempts {
		value, version, err := t.memory.Get(t.poolName)
		if err != nil {
			return false
		}
		lent := shard(value).granules() + n
		t.poolIsLow = lent > t.poolSize/2
		if n > 0 && lent > t.poolSize && !forced {
			return false
		}
		binary.LittleEndian.PutUint32(t.poolValue[:], uint32(max(lent, 0)))
		if err := t.memory.Swap(t.poolName, t.poolValue[:], version); !errors.Is(err, ErrConflict) {
			return err == nil
		}
	}
	return false
}

// sweep frees the granules of expired entries, which would otherwise stay until a request touched their shard.
func (t *Table) sweep(now limiter.Instant) {
	if since := now.Sub(t.lastSweep); since >= 0 && since < sweepInterval {
		return
	}
	t.lastSweep = now
	var live shard
	for range min(sweepShards, t.shards) {
		t.sweepCursor = (t.sweepCursor + 1) % t.shards
		name := t.shardName(t.sweepCursor)
		value, version, err := t.memory.Get(name)
		had := shard(value).granules()
		if err != nil || had == 0 {
			continue
		}
		live, _ = shard(value).copyLive(live, 0, now)
		if needs := t.granulesFor(live); needs < had {
			live.setGranules(needs)
			if t.memory.Swap(name, live, version) == nil {
				t.borrow(needs-had, true)
			}
		}
	}
}

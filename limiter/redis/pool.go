package redis

import (
	"slices"

	"weir/limiter"
)

// A pool is several servers that will not say which has a key, as when redis_proxy spreads the keys itself.
// It is one shard. So that a frozen server holds up no other's records, those that matter go in callouts of their own.

const (
	// scatterTime is how long every record goes alone after a timeout. The probes of a frozen server renew it.
	scatterTime = 3 * probeInterval
	// maxScattered bounds a pool's callouts in flight, each of which takes a connection to the bridge.
	maxScattered = 1024
	// poolProbes is how many keys a pool is probed by at once, so that one of them is all but sure to be on a server that works.
	poolProbes = 16
)

func (s *Store) isPool() bool { return s.sharded && s.slots.isEmpty() && s.options.Wire.Pipelines() }

// scatter sends a pool's batch. A lockout's record always goes alone, since a check of it that fails lets a guess through.
func (s *Store) scatter(b *batch, now limiter.Instant) {
	sh := b.shard
	all := sh.lastTimeout != 0 && !isDue(sh.lastTimeout.Add(scatterTime), now, scatterTime)
	var parts []*batch
	kept := 0
	for i := range b.calls {
		op := &b.calls[i].op
		part := slices.IndexFunc(parts, func(p *batch) bool { return slices.Equal(p.calls[0].op.Key, op.Key) })
		if part < 0 && (all || op.Hold > 0 && !op.IsConcurrency()) && len(sh.inFlight)+len(parts) < maxScattered {
			part, parts = len(parts), append(parts, s.newBatch(sh, b.silence))
		}
		if part < 0 {
			b.calls[kept], b.calls[i] = b.calls[i], b.calls[kept]
			kept++
		} else {
			parts[part].isAlone = true
			parts[part].calls, _ = moveCalls(parts[part].calls, b.calls[i:i+1], 1)
		}
	}
	for _, part := range parts {
		s.send(part, now)
	}
	if b.calls = b.calls[:kept]; kept > 0 {
		s.send(b, now)
	} else {
		s.finish(b, now)
	}
}

package filter

import (
	"fmt"

	"weir/limiter"
	"weir/limiter/redis"
)

// An addressWatch keeps the worker's copy of the denied and allowed ranges up to date. No request waits for it.
type addressWatch struct {
	plugin *Plugin
	copy   *overrideCopy
	health pollHealth
	// isUsed means that the plugin has served a request.
	isUsed   bool
	badLines int
}

func (w *addressWatch) start(p *Plugin, shared *overrideCopy, layout redis.Layout, health pollHealth) {
	*w = addressWatch{plugin: p, copy: shared, health: health}
	shared.addresses.OnBadEntry = w.logBadEntry
	shared.addressFollower.Stream, shared.addressFollower.Paced = layout.AddressesKey(), true
	p.planner.Addresses = &shared.addresses
}

func (w *addressWatch) tick(now limiter.Instant) {
	follower := &w.copy.addressFollower
	if !w.isUsed && w.plugin.engine.Arrivals() > 0 {
		w.isUsed = true
		follower.Retry()
	}
	// A plugin that has once reached Redis is a worker's, and keeps polling through an outage even if it is idle.
	if w.plugin.retiredAt != 0 || !w.isUsed && !follower.Loaded() && follower.Failures() >= unusedPolls {
		return
	}
	follower.Tick(w.plugin.remote.store, now)
	w.copy.addresses.Sweep(now)
	if w.isUsed {
		w.health.report(w.plugin, follower)
	}
}

func (w *addressWatch) isLoading() bool {
	return w.plugin.retiredAt == 0 && w.copy.addressFollower.IsBehind()
}

func (w *addressWatch) logBadEntry(_ string, err error) {
	w.badLines++
	if w.badLines <= maxBadOverrideLines {
		w.plugin.journal.note(Warn, "bad_address", fmt.Sprintf("an address range is ignored: %.300v", err))
	}
}

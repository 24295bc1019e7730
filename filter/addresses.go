package filter

import (
	"fmt"

	"weir/filter/plan"
	"weir/limiter"
	"weir/limiter/redis"
)

// An addressCopy is a worker's copy of the denied and allowed ranges.
type addressCopy struct {
	plan.Addresses
	follower redis.Follower
}

// An addressWatch keeps that copy up to date. No request waits for it.
type addressWatch struct {
	plugin *Plugin
	copy   *addressCopy
	health pollHealth
	// isUsed means that the plugin has served a request.
	isUsed   bool
	badLines int
}

func (w *addressWatch) start(p *Plugin, layout redis.Layout, health pollHealth) {
	shared := p.worker.addresses.acquire(storeScopeOf(p.policy))
	*w = addressWatch{plugin: p, copy: shared, health: health}
	shared.OnBadEntry = w.logBadEntry
	shared.follower.Sink, shared.follower.Stream, shared.follower.Paced = &shared.Addresses, layout.AddressesKey(), true
	p.planner.Addresses = &shared.Addresses
}

func (w *addressWatch) tick(now limiter.Instant) {
	follower := &w.copy.follower
	if !w.isUsed && w.plugin.engine.Arrivals() > 0 {
		w.isUsed = true
		follower.Retry()
	}
	// A plugin that has once reached Redis is a worker's, and keeps polling through an outage even if it is idle.
	if w.plugin.retiredAt != 0 || !w.isUsed && !follower.Loaded() && follower.Failures() >= unusedPolls {
		return
	}
	follower.Tick(w.plugin.remote.store, now)
	w.copy.Sweep(now)
	if w.isUsed {
		w.health.report(w.plugin, follower)
	}
}

func (w *addressWatch) isLoading() bool {
	return w.plugin.retiredAt == 0 && w.copy.follower.IsBehind()
}

func (w *addressWatch) logBadEntry(_ string, err error) {
	w.badLines++
	if w.badLines <= maxBadOverrideLines {
		w.plugin.journal.note(Warn, "bad_address", fmt.Sprintf("an address range is ignored: %.300v", err))
	}
}

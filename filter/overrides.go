package filter

import (
	"fmt"
	"slices"

	"weir/config"
	"weir/filter/plan"
	"weir/internal/module/engine"
	"weir/limiter"
	"weir/limiter/redis"
)

const (
	// unusedPolls bounds the failed polls of a plugin that has served nothing.
	// Envoy's main thread runs one too, and cannot reach an internal listener.
	unusedPolls = 3
	// maxBadOverrideLines bounds the log lines about bad overrides.
	maxBadOverrideLines = 100
)

// An overrideCopy is a worker's copy of the run-time overrides.
type overrideCopy struct {
	plan.Overrides
	follower redis.Follower
}

// An overrideWatch keeps the worker's copy of the run-time overrides up to date, if the policy has a use for one.
type overrideWatch struct {
	plugin *Plugin
	copy   *overrideCopy
	wanted bool
	// firstUse is when the first request came that an override might concern, or 0.
	firstUse limiter.Instant
	// waiting is such requests, which wait until the first copy has loaded, for half a timeout at most.
	// One that has ended meanwhile stays listed, and ignores the news.
	waiting  []*engine.Request
	badLines int
	health   pollHealth
}

func (w *overrideWatch) start(p *Plugin, health pollHealth) {
	*w = overrideWatch{
		plugin: p, health: health, copy: p.worker.overrides.acquire(overrideScopeOf(p.policy)),
		wanted: slices.ContainsFunc(p.policy.Rules.All, func(rule *config.Rule) bool { return rule.Override != nil }),
	}
	w.copy.Policy, w.copy.follower.Sink = p.policy, &w.copy.Overrides
	w.copy.OnBadEntry, w.copy.follower.OnPolled = w.logBadEntry, w.wakeIfWaiting
	p.planner.Overrides = &w.copy.Overrides
}

func (w *overrideWatch) tick(now limiter.Instant) {
	if w.wanted && w.plugin.retiredAt == 0 && (w.firstUse != 0 || w.copy.follower.Failures() < unusedPolls) {
		w.copy.follower.Tick(w.plugin.remote.store, now)
		if w.firstUse != 0 {
			w.health.report(w.plugin, &w.copy.follower)
		}
	}
	w.release(now)
}

// await reports whether the request must wait for the first copy.
func (w *overrideWatch) await(r *engine.Request, now limiter.Instant) bool {
	if w.firstUse != 0 && !w.isLoading(now) || !slices.ContainsFunc(r.Plan.Candidates, mayBeOverridden) {
		return false
	}
	if w.firstUse == 0 {
		w.firstUse, w.wanted = now, true
		w.copy.follower.Retry()
	}
	if !w.isLoading(now) {
		return false
	}
	w.waiting = append(w.waiting, r)
	if len(w.waiting) == 1 {
		w.plugin.remote.wake()
	}
	return true
}

func mayBeOverridden(c plan.Candidate) bool {
	return c.Rule.Override != nil && (c.Fit == plan.Applies || c.Fit == plan.Undecided)
}

func (w *overrideWatch) isLoading(now limiter.Instant) bool {
	follower, since := &w.copy.follower, now.Sub(w.firstUse)
	return !follower.Loaded() && follower.Failures() == 0 && since >= 0 && since < w.plugin.policy.Store.Timeout/2
}

// wakeIfWaiting follows a poll, whose answer may come in a callback of the plugin that this one has replaced.
func (w *overrideWatch) wakeIfWaiting(limiter.Instant) {
	if len(w.waiting) > 0 {
		w.plugin.wake()
	}
}

func (w *overrideWatch) release(now limiter.Instant) {
	if len(w.waiting) == 0 || w.isLoading(now) {
		return
	}
	waiting := w.waiting
	w.waiting = nil
	for _, r := range waiting {
		r.OverridesLoaded(now)
	}
}

func (w *overrideWatch) logBadEntry(by string, err error) {
	w.badLines++
	if w.badLines <= maxBadOverrideLines {
		w.plugin.journal.note(Warn, "bad_override", fmt.Sprintf("an override by %.100q is ignored: %.300v", by, err))
	}
}

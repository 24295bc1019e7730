package filter

import (
	"weir/config"
	"weir/filter/plan"
	"weir/limiter/redis"
)

// A Worker is what the plugins of one VM share. When a policy is replaced, the
// new plugin starts in the same VM, and so keeps the overrides that it had.
// The zero Worker is ready.
type Worker struct {
	metrics   map[string]MetricID
	overrides map[overrideScope]*overrideCopy
}

// An overrideScope is all that decides the contents of a copy.
type overrideScope struct {
	cluster, prefix string
	ipv6Prefix      int
	strictPaths     bool
}

type overrideCopy struct {
	plan.Overrides
	follower redis.Follower
	users    int
}

func scopeOf(policy *config.Policy) overrideScope {
	return overrideScope{policy.Store.Cluster, policy.Store.RedisPrefix(), policy.Client.IPv6Prefix, policy.StrictPaths}
}

func (w *Worker) acquireOverrides(policy *config.Policy) *overrideCopy {
	shared := w.overrides[scopeOf(policy)]
	if shared == nil {
		shared = &overrideCopy{}
		shared.follower.Sink = &shared.Overrides
		if w.overrides == nil {
			w.overrides = map[overrideScope]*overrideCopy{}
		}
		w.overrides[scopeOf(policy)] = shared
	}
	shared.Policy = policy
	shared.users++
	return shared
}

func (w *Worker) releaseOverrides(policy *config.Policy) {
	shared := w.overrides[scopeOf(policy)]
	if shared.users--; shared.users == 0 {
		delete(w.overrides, scopeOf(policy))
	}
}

// metric defines each name once, since Envoy never frees a definition.
func (w *Worker) metric(host Host, kind MetricKind, name string) MetricID {
	id, known := w.metrics[name]
	if !known {
		if w.metrics == nil {
			w.metrics = map[string]MetricID{}
		}
		id = host.DefineMetric(kind, name)
		w.metrics[name] = id
	}
	return id
}

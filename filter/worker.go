package filter

import (
	"maps"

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
	// streams is every Stream in use or kept for reuse.
	streams map[*Stream]struct{}
}

func (w *Worker) addStream(s *Stream) {
	if w.streams == nil {
		w.streams = map[*Stream]struct{}{}
	}
	w.streams[s] = struct{}{}
}

func (w *Worker) removeStream(s *Stream) { delete(w.streams, s) }

func (w *Worker) removeStreamsOf(p *Plugin) {
	maps.DeleteFunc(w.streams, func(s *Stream, _ struct{}) bool { return s.plugin == p })
}

// AnswerPaused is for a VM that is about to crash, after which nothing would ever resume its streams.
// Each paused request gets a 503, and each paused response goes on.
func (w *Worker) AnswerPaused() {
	for s := range w.streams {
		p := s.plugin
		switch {
		case !s.isOpen:
		case s.isResponsePaused && p.host.Enter(s.id):
			p.responseHost.ResumeResponse()
		case !s.responded && s.obeyed < forward && p.host.Enter(s.id):
			p.host.Reply(503, [][2]string{{"retry-after", "1"}}, nil, grpcUnavailable)
		}
	}
}

// An overrideScope is all that decides the contents of a copy.
type overrideScope struct {
	cluster, prefix string
	ipv6Prefix      int
	strictPaths     bool
	sources         config.Digest
}

// An overrideCopy is what operators have set at run time: the overrides, and the address ranges.
type overrideCopy struct {
	plan.Overrides
	follower        redis.Follower
	addresses       plan.Addresses
	addressFollower redis.Follower
	users           int
}

func scopeOf(policy *config.Policy) overrideScope {
	return overrideScope{policy.Store.Cluster, policy.Store.RedisPrefix(), policy.Client.IPv6Prefix, policy.StrictPaths, policy.SourcesDigest()}
}

func (w *Worker) acquireOverrides(policy *config.Policy) *overrideCopy {
	shared := w.overrides[scopeOf(policy)]
	if shared == nil {
		shared = &overrideCopy{}
		shared.follower.Sink, shared.addressFollower.Sink = &shared.Overrides, &shared.addresses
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
	shared.users--
	if shared.users == 0 {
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

package filter

import (
	"weir/config"
	"weir/filter/identity"
	"weir/filter/plan"
	"weir/limiter"
	"weir/limiter/table"
)

// A Plugin applies one policy on one worker.
type Plugin struct {
	host Host
	// properties is host, converted once.
	properties identity.Properties
	worker     *Worker
	policy     *config.Policy
	planner    *plan.Planner
	local      *table.Table
	// remote is nil if the policy counts in shared data.
	remote *remote

	routes  routeConfigs
	turns   turns
	lanes   lanes
	metrics metrics
	journal journal

	tickPeriod limiter.Duration
	// retiredAt is when Envoy asked to destroy the plugin, or 0.
	retiredAt limiter.Instant

	spareStreams []*Stream
	// text and headers are memory for the reply or header in hand.
	text    []byte
	headers [][2]string
}

const (
	idleTick = 100 * limiter.Millisecond
	// delayTick is the most by which a delayed request is late.
	delayTick = limiter.Millisecond
	// longestRetirement bounds the wait for the last refunds of a replaced plugin.
	longestRetirement = 2 * limiter.Second
	maxSpareStreams   = 1024
)

// Start begins to apply a policy.
func Start(host Host, worker *Worker, policy *config.Policy) (*Plugin, error) {
	p := &Plugin{host: host, properties: host, worker: worker, policy: policy, planner: plan.NewPlanner(policy)}
	p.metrics.start(p)
	p.journal = journal{host: host, concealer: p.planner.Concealer, hashing: policy.Hashing}

	prefix := policy.Store.Prefix
	if prefix == "" {
		name, _ := host.Property([]string{"plugin_name"})
		prefix = string(name)
	}
	var err error
	p.local, err = table.Open(host, table.Options{
		Prefix: prefix, MaxKeys: policy.Store.MaxKeys,
		OnLoss: p.metrics.countLosses, OnError: func(error) { p.metrics.add(&p.metrics.storeErrors, 1) },
	})
	if err != nil {
		return nil, err
	}

	if policy.Store.Type != config.LocalStore {
		p.remote = newRemote(p, prefix)
	}
	p.setTick(idleTick)
	return p, nil
}

// NewStream returns the state of a new request.
func (p *Plugin) NewStream(id uint32) *Stream {
	if n := len(p.spareStreams); n > 0 {
		s := p.spareStreams[n-1]
		p.spareStreams, s.id = p.spareStreams[:n-1], id
		return s
	}
	s := &Stream{plugin: p, id: id}
	s.plan.Store, s.plan.Local = p.local, p.local
	if p.remote != nil {
		s.plan.Store = p.remote.store
	}
	return s
}

func (p *Plugin) recycle(s *Stream) {
	s.progress = progress{}
	s.request.Clear()
	if len(p.spareStreams) < maxSpareStreams {
		p.spareStreams = append(p.spareStreams, s)
	}
}

// OnWake sends what the streams have queued for Redis.
func (p *Plugin) OnWake() {
	now := p.host.Now()
	p.beginCallback(now)
	p.remote.flush(now)
}

// OnTick does what is due.
func (p *Plugin) OnTick() {
	now := p.host.Now()
	p.beginCallback(now)
	period := idleTick
	if p.local.Announce() && p.remote == nil {
		p.journal.note(Warn, "local_store", "counting in shared data, for this proxy alone")
	}
	p.lanes.admit(&p.turns, now)
	if p.remote != nil {
		period = min(period, p.remote.tick(now))
	}
	if p.lanes.isBusy() {
		period = delayTick
	}
	p.journal.flushDue(now)
	p.metrics.flush(now)
	p.setTick(period)

	if p.retiredAt != 0 && (p.remote.store.Idle() || now.Sub(p.retiredAt) > longestRetirement) {
		p.stop(now)
		p.host.Done()
	}
}

// OnDone reports whether the plugin can be destroyed now. If not, it calls Host.Done when it can.
func (p *Plugin) OnDone() bool {
	now := p.host.Now()
	if p.remote != nil && !p.remote.store.Idle() {
		p.retiredAt = now
		return false
	}
	p.stop(now)
	return true
}

func (p *Plugin) stop(now limiter.Instant) {
	p.journal.flush(now)
	p.metrics.flush(now)
	p.setTick(0)
	if p.remote != nil {
		p.worker.releaseOverrides(p.policy)
	}
}

func (p *Plugin) setTick(period limiter.Duration) {
	if period != p.tickPeriod {
		p.tickPeriod = period
		p.host.SetTickPeriod(period)
	}
}

// hurry makes ticks come at least this often, until the next one decides anew.
func (p *Plugin) hurry(period limiter.Duration) { p.setTick(min(period, p.tickPeriod)) }

package filter

import (
	"slices"
	"strings"

	"weir/config"
	"weir/filter/identity"
	"weir/filter/plan"
	"weir/limiter"
)

// phase is where a stream stands.
//
//	head ─► (awaitingOverrides) ─► asking ─┬─ room ──────────► forwarded ─► finished
//	                                 ▲     ├─ no room ──────────────────────► finished
//	                                 │     ├─ no room yet ───► delayed ─────┐
//	                                 │     └─ body needed ───► readingBody ─┤
//	                                 └──────────────────────────────────────┘
type phase uint8

const (
	// finished is also the phase of a request that no rule concerns.
	finished phase = iota
	awaitingOverrides
	asking
	delayed
	readingBody
	forwarded
)

// A Stream is one request. Its exported methods are Envoy's callbacks.
type Stream struct {
	plugin  *Plugin
	id      uint32
	request identity.Request
	plan    plan.Plan
	progress
}

// progress is what starts afresh with each request.
type progress struct {
	phase   phase
	arrived limiter.Instant
	route   plan.Route
	body    heldBody
	// gate is an enforcing rule that waited for the body, or nil.
	gate *config.Rule
	// headSent means that the backend has the request's headers.
	headSent bool
	// overtaken means that a response came, or the stream ended, before the verdict.
	overtaken, ended bool
	// replied means that Weir has answered, and nothing more of the request may go on.
	replied bool
	// lane is the queue in which a delayed request stands, also while it asks again.
	lane       *lane
	wasDelayed bool
	// response is kept while its trailers are awaited.
	response *config.Upstream
}

// OnRequestHeaders decides what can be decided from the request's head.
func (s *Stream) OnRequestHeaders(endOfStream bool) Action {
	p := s.plugin
	now := p.host.Now()
	s.arrived = now
	s.request.Start(p.policy, p.properties, s.withoutOwnHeaders(p.host.RequestHeaders()))
	if endOfStream || s.isTunnel() {
		_ = s.request.ReadBody(nil) // An empty body has no fault.
	}
	s.route = p.routeOf(s, now)
	p.planner.Begin(&s.plan, &s.request, s.route)
	if len(s.plan.Candidates) == 0 {
		return Continue
	}

	s.skipLargeBody()
	if p.remote != nil && p.remote.overrides.holds(s, now) {
		s.phase = awaitingOverrides
	} else {
		s.ask(now)
	}
	switch {
	case s.headSent && !s.replied:
		return Continue
	case s.plan.NeedsBody && p.policy.Body.HoldHeaders && !s.body.complete:
		return Hold
	}
	return PushBackAll
}

// withoutOwnHeaders removes the headers with which a client could pose as Weir.
func (s *Stream) withoutOwnHeaders(headers [][2]string) [][2]string {
	for i := range headers {
		if strings.HasPrefix(headers[i][0], "x-weir-") {
			s.plugin.host.RemoveRequestHeader(headers[i][0])
			headers[i] = [2]string{}
		}
	}
	return headers
}

// ask puts the open round of checks to the store.
func (s *Stream) ask(now limiter.Instant) {
	s.lookAtLanes(now)
	for i := s.plan.RoundStart(); i < len(s.plan.Checks); i++ {
		if rule := s.plan.Origins[i].Rule; rule.Count != nil {
			s.plan.Checks[i].Op.OnLock = s.plugin.metrics.of(rule).onLock
		}
	}
	s.askStore(now)
}

func (s *Stream) askStore(now limiter.Instant) {
	if s.phase = asking; s.plan.Ask(now, s) {
		s.conclude(now)
	}
}

// conclude acts on the answers to a round.
func (s *Stream) conclude(now limiter.Instant) {
	outcome, blamed := s.plan.Conclude(now)
	if outcome != limiter.Postpone && outcome != limiter.Recheck {
		s.leaveLane()
	}
	switch {
	case outcome == limiter.Recheck:
		s.askStore(now)
	case outcome == limiter.Postpone:
		s.postpone(blamed, now)
	case outcome == limiter.Refuse:
		s.refuse(blamed, now)
	case outcome == limiter.Unavailable:
		s.failClosed(blamed, now)
	case s.plan.Rejection != nil:
		s.reject(s.plan.Rejection, now)
	case s.plan.NeedsBody:
		s.awaitBody(now)
	default:
		s.sendHead()
		s.phase = forwarded
		s.reportPassed(now)
	}
}

// sendHead notes that the headers are about to go on, and marks them with the rules that flag the request.
func (s *Stream) sendHead() {
	if s.headSent {
		return
	}
	s.headSent = true
	var flags []string
	for i := range s.plan.Checks {
		if c := &s.plan.Checks[i]; c.Action == limiter.Flag && c.Exceeds() {
			flags = appendOnce(flags, s.plan.Origins[i].Rule.Name)
		}
	}
	for _, c := range s.plan.Candidates {
		if c.Unread && c.Rule.Action == limiter.Flag {
			flags = appendOnce(flags, c.Rule.Name)
		}
	}
	if flags != nil {
		s.plugin.host.SetRequestHeader("x-weir-flag", strings.Join(flags, ","))
	}
}

func appendOnce(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// StoreAnswered implements limiter.Waiter.
func (s *Stream) StoreAnswered(now limiter.Instant) { s.carryOn(now, (*Stream).conclude) }

func (s *Stream) overridesLoaded(now limiter.Instant) {
	s.carryOn(now, func(s *Stream, now limiter.Instant) {
		s.plugin.planner.Begin(&s.plan, &s.request, s.route)
		s.ask(now)
	})
}

// abandon closes the books of a request that will get no verdict.
func (s *Stream) abandon(now limiter.Instant) {
	if s.phase == asking {
		s.plan.Conclude(now)
	}
	s.leaveLane()
	if s.phase = finished; s.ended {
		s.OnDone()
	}
}

// overtake notes that the request will get no verdict.
func (s *Stream) overtake() {
	s.overtaken = true
	if s.phase == delayed || s.phase == readingBody {
		s.leaveLane()
		s.phase = finished
	}
}

// OnDone ends the stream, however it went.
func (s *Stream) OnDone() {
	s.overtake()
	if s.ended = true; s.phase == asking || s.phase == awaitingOverrides {
		return // Its answer brings it back here.
	}
	if s.plan.Unfinished() {
		s.plan.Finish(s.plugin.host.Now())
	}
	s.plan.Decision.Clear()
	s.plugin.recycle(s)
}

package filter

import "weir/limiter"

// turnsPerCallback bounds the streams that one callback resumes or answers.
// Envoy does those after the callback, each from within the one before, and a
// few hundred overflow the VM's stack.
const turnsPerCallback = 32

// A step is what a waiting stream does next.
type step func(*Stream, limiter.Instant)

// turns lets waiting streams go on, a few in each of the plugin's callbacks.
type turns struct {
	left    int
	backlog []turn
}

type turn struct {
	stream *Stream
	step   step
}

// beginCallback opens each of the plugin's own callbacks, and serves the streams that earlier ones left.
func (p *Plugin) beginCallback(now limiter.Instant) {
	t := &p.turns
	if t.left = turnsPerCallback; len(t.backlog) == 0 {
		return
	}
	for ; t.left > 0 && len(t.backlog) > 0; t.backlog = t.backlog[1:] {
		t.backlog[0].stream.takeTurn(now, t.backlog[0].step)
	}
	if len(t.backlog) > 0 {
		p.host.Wake()
	} else {
		t.backlog = nil
		p.remote.store.SetPaused(false)
	}
}

// carryOn has a waiting stream take its next step, now or in the plugin's next
// callback. A stream's callback must never call it: a local reply sets a flag on
// the VM, which would stop the caller's request too.
func (s *Stream) carryOn(now limiter.Instant, next step) {
	p := s.plugin
	if p.turns.left > 0 {
		s.takeTurn(now, next)
		return
	}
	if p.turns.backlog = append(p.turns.backlog, turn{s, next}); len(p.turns.backlog) == 1 {
		// The backlog's refunds must go ahead of what is asked next.
		p.remote.store.SetPaused(true)
		p.host.Wake()
	}
}

func (s *Stream) takeTurn(now limiter.Instant, next step) {
	s.plugin.turns.left--
	if s.overtaken || !s.plugin.host.Enter(s.id) {
		s.abandon(now)
		return
	}
	headWasSent := s.headSent
	if next(s, now); s.phase == forwarded || s.phase == readingBody && s.headSent && !headWasSent {
		s.plugin.host.ResumeRequest()
	}
}

package filter

import (
	"strconv"

	"weir/filter/body"
	"weir/filter/plan"
	"weir/limiter"
)

// heldBody is the request's body, which Envoy buffers until the verdict.
type heldBody struct {
	size int
	// complete means that there is nothing more to wait for: data holds it all, or fault says why not.
	complete bool
	data     []byte
	fault    error
}

var errBodyLost = &body.Error{Status: 400, Code: "body_unreadable", Reason: "The request body could not be read."}

// isTunnel reports whether what follows the head is no body, but a stream that only a response will start.
func (s *Stream) isTunnel() bool {
	r := &s.request
	return r.Method == "CONNECT" ||
		r.Method == "GET" && r.Header("upgrade") != "" && r.Header("transfer-encoding") == "" && s.declaredSize() == 0
}

func (s *Stream) declaredSize() uint64 {
	size, _ := strconv.ParseUint(s.request.Header("content-length"), 10, 64)
	return size
}

// skipLargeBody gives up at once on a body that says it is too large, so that Envoy buffers none of it.
func (s *Stream) skipLargeBody() {
	if s.plan.NeedsBody && s.declaredSize() > uint64(s.plugin.policy.Body.MaxBytes) {
		s.body = heldBody{complete: true, fault: plan.ErrBodyTooLarge}
	}
}

// awaitBody follows a head that has passed.
func (s *Stream) awaitBody(now limiter.Instant) {
	s.phase, s.gate = readingBody, s.plan.Gate
	switch {
	case s.body.complete:
		s.judgeBody(now)
	case !s.plugin.policy.Body.HoldHeaders:
		s.sendHead()
	}
}

// OnRequestBody is told the size of all that Envoy holds so far.
func (s *Stream) OnRequestBody(size int, endOfStream bool) Action {
	if !s.isUndecided() {
		return Continue
	}
	s.body.size = size
	if endOfStream || size > s.plugin.policy.Body.MaxBytes {
		s.completeBody()
	}
	switch {
	case s.phase == forwarded:
		return Continue
	case s.body.complete && !endOfStream:
		return PushBackBody
	}
	return Hold
}

// OnRequestTrailers ends the body, since no call of OnRequestBody does when there are trailers.
func (s *Stream) OnRequestTrailers() Action {
	if !s.isUndecided() {
		return Continue
	}
	if s.completeBody(); s.phase == forwarded {
		return Continue
	}
	return Hold
}

// isUndecided reports whether the body must not go on yet, or ever.
func (s *Stream) isUndecided() bool {
	return s.phase > finished && s.phase < forwarded || s.replied || s.overtaken && s.gate != nil
}

func (s *Stream) completeBody() {
	if s.body.complete || s.overtaken || s.replied {
		return
	}
	s.body.complete = true
	if s.body.size > s.plugin.policy.Body.MaxBytes {
		s.body.fault = plan.ErrBodyTooLarge
	} else if s.body.size > 0 {
		var err error
		if s.body.data, err = s.plugin.host.RequestBody(s.body.size); err != nil || len(s.body.data) != s.body.size {
			s.body.data, s.body.fault = nil, errBodyLost
		}
	}
	if s.phase == readingBody {
		s.judgeBody(s.plugin.host.Now())
	}
}

func (s *Stream) judgeBody(now limiter.Instant) {
	fault := s.request.ReadBody(s.body.data)
	if s.body.fault != nil {
		fault = s.body.fault
	}
	s.body.data = nil
	s.plugin.planner.AddBody(&s.plan, &s.request, fault)
	s.ask(now)
}

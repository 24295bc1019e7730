package filter

import (
	"encoding/binary"
	"math"
	"strconv"

	"weir/filter/body"
	"weir/filter/plan"
	"weir/limiter"
)

// heldBody is the request's body, which Envoy buffers until the verdict.
type heldBody struct {
	// size is what Envoy held at the last of pieces callbacks, and received what it had had from the client.
	size, received, pieces int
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
	if s.wantsBody() {
		if s.copyPiece(size, endOfStream); endOfStream || s.body.fault != nil {
			s.completeBody()
		}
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
	if s.wantsBody() {
		s.completeBody()
	}
	if s.phase == forwarded {
		return Continue
	}
	return Hold
}

// isUndecided reports whether the body must not go on yet, or ever.
func (s *Stream) isUndecided() bool {
	return s.phase > finished && s.phase < forwarded || s.replied || s.overtaken && s.gate != nil
}

func (s *Stream) wantsBody() bool { return !s.body.complete && !s.overtaken && !s.replied }

// copyPiece copies what is new in Envoy's buffer. The whole chain shares that
// buffer, so once the head has gone on, a later filter that paused and resumes
// takes along what Weir was holding. Envoy's count of bytes received shows that.
func (s *Stream) copyPiece(size int, isLast bool) {
	b := &s.body
	if b.pieces++; s.headSent && (b.pieces > 1 || !isLast) {
		before := b.received
		if b.received = s.bytesReceived(); b.received-before == size || size < b.size {
			b.size = 0
		}
	}
	from := b.size
	if b.size = size; size <= from {
		return
	}
	if len(b.data)+size-from > s.plugin.policy.Body.MaxBytes {
		b.data, b.fault = nil, plan.ErrBodyTooLarge
		return
	}
	piece, err := s.plugin.host.RequestBody(from, size-from)
	switch {
	case err != nil || len(piece) != size-from:
		b.data, b.fault = nil, errBodyLost
	case b.data == nil:
		b.data = piece
	default:
		b.data = append(b.data, piece...)
	}
}

var requestSizeProperty = []string{"request", "size"}

func (s *Stream) bytesReceived() int {
	if value, _ := s.plugin.host.Property(requestSizeProperty); len(value) == 8 {
		return int(min(binary.LittleEndian.Uint64(value), math.MaxInt32))
	}
	return 0
}

func (s *Stream) completeBody() {
	b := &s.body
	if b.complete = true; b.fault == nil && b.pieces > 1 && len(b.data) < b.received {
		b.data, b.fault = nil, errBodyLost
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
	s.request.ForgetValues()
	s.ask(now)
}

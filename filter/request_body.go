package filter

import (
	"encoding/binary"
	"math"

	"weir/filter/body"
	"weir/filter/plan"
	"weir/limiter"
)

// smallBody is the most that is copied before the headers have shown whether a rule needs it.
// Up to there, a copy costs less than leaving the batch.
const smallBody = 1024

// requestBody is Weir's copy of the body, which Envoy shows in pieces.
type requestBody struct {
	// isBuffering means that the last callback returned Hold, so the next is shown all that Envoy has kept.
	isBuffering bool
	// kept is what Envoy had kept at the last of pieces callbacks, and received what it had had from the client.
	kept, received, pieces int
	// complete means that there is nothing more to wait for: data is all of it, or err says why not.
	complete bool
	data     []byte
	err      error
}

var errBodyLost = &body.Error{Status: 400, Code: "body_unreadable", Reason: "The request body could not be read."}

// OnRequestBody is told the size of the newest piece, or after Hold that of all the pieces so far.
func (s *Stream) OnRequestBody(size int, endOfStream bool) Action {
	s.beginCallback()
	s.requestEnded = endOfStream
	if s.body.kept+size > smallBody {
		s.catchUp()
	}
	if s.wantsBody() {
		s.copyPiece(size, endOfStream)
		if s.queued&headersEvent != 0 && namesExtension(s.body.data) {
			s.catchUp()
		}
		if endOfStream {
			s.keepFromRegistering(size)
		}
		if endOfStream || s.body.err != nil {
			s.completeBody()
		}
	}
	s.obey()

	// Hold makes a body that outgrows Envoy's buffer a 413, where pushing back would wait for ever. But once Envoy
	// has been told to hold, it loses the next piece if the request is resumed before then. So only a
	// request that cannot go on without its whole body is held.
	s.body.isBuffering = s.request.BlocksOnBody() && !s.body.complete
	switch {
	case s.obeyed == forward:
		return Continue
	case s.body.isBuffering:
		return Hold
	}
	return PushBackBody
}

// OnRequestTrailers ends the body, since no call of OnRequestBody does when there are trailers.
func (s *Stream) OnRequestTrailers() Action {
	p := s.beginCallback()
	s.requestEnded = true
	if s.wantsBody() {
		s.completeBody()
	}
	switch {
	case s.obeyed == forward:
		return Continue
	case s.owed == forward && p.responseHost != nil:
		// Envoy may be replaying what it kept while the headers were paused. Continue would then send the trailers and lose the body.
		p.owing.push(s)
		p.wake()
	case s.obey():
		return Continue
	}
	return Hold
}

// maxBodyBytes is not known until the headers have been served. Before that, only a small body is copied.
func (s *Stream) maxBodyBytes() int {
	if s.queued&headersEvent != 0 {
		return smallBody
	}
	return s.request.View.MaxBodyBytes
}

func (s *Stream) wantsBody() bool {
	return !s.body.complete && (s.queued&headersEvent != 0 || s.request.WantsBody())
}

// copyPiece copies what is new in Envoy's buffer. The whole chain shares that buffer, so once the headers
// have gone on, a later filter that paused and resumes takes along what Weir was holding. Envoy's count of
// the bytes received shows that.
func (s *Stream) copyPiece(size int, isLast bool) {
	b := &s.body
	b.pieces++
	if s.obeyed == sendHeaders && (b.pieces > 1 || !isLast) {
		before := b.received
		b.received = s.bytesReceived()
		if b.received-before == size || size < b.kept {
			b.kept = 0
		}
	}
	from := 0
	if b.isBuffering {
		from = b.kept
	}
	size -= from
	b.kept += size
	if size <= 0 {
		return
	}
	if len(b.data)+size > s.maxBodyBytes() {
		b.data, b.err = nil, plan.ErrBodyTooLarge
		return
	}
	piece, err := s.plugin.host.RequestBody(from, size)
	switch {
	case err != nil || len(piece) != size:
		b.data, b.err = nil, errBodyLost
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
	b.complete = true
	if b.err == nil && b.pieces > 1 && len(b.data) < b.received {
		b.data, b.err = nil, errBodyLost
	}
	s.submit(bodyEvent)
	if s.obeyed == sendHeaders {
		s.catchUp() // A later filter that resumed before the next batch would take the body along unchecked.
	}
}

func (s *Stream) serveBody(now limiter.Instant) {
	data := s.body.data
	s.body.data = nil
	s.request.Body(data, s.body.err, now)
}

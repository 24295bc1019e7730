package wasmhost

import "net/http"

// bufferLimit is how much of a paused body Envoy keeps before it answers 413.
const bufferLimit = 1 << 20

// What a callback may return. Anything above these stops too.
const (
	actionContinue = 0
	actionPause    = 1
)

// iteration is how far Envoy's filter manager lets a request's frames go.
type iteration int

const (
	flowing    iteration = iota
	stopped              // The filter sees the frames that follow, but nothing goes past it.
	stoppedAll           // The frames that follow wait in front of the filter.
)

// decoder is the filter manager's state for the request's direction.
type decoder struct {
	iteration iteration
	chunk     []byte // The piece of the body that the filter is being shown.
	buffer    []byte // The body so far, while it is held.
	buffering bool   // The filter sees the buffer, not only the newest piece.
	hasData   bool
	complete  bool // The client has sent everything.
}

func (s *Stream) sendHeaders(end bool) {
	s.complete = end
	s.maps[mapRequestHeaders] = &s.request.headers
	action, replied := s.worker.enter(s.scope(), "proxy_on_request_headers", len(s.request.headers), flag(end))
	switch {
	case action == actionContinue && !replied:
		s.maps[mapRequestHeaders] = nil
		s.forward()
	case action == actionPause && !replied && s.worker.proxy.holdHeaders:
		s.iteration = stopped
	default:
		s.iteration = stoppedAll
	}
	s.worker.runDeferred()
}

func (s *Stream) sendData(data []byte, end bool) {
	if s.responding || s.ended {
		return
	}
	s.complete, s.hasData = end, true
	s.chunk, s.buffer = data, append(s.buffer, data...)
	if s.iteration == stoppedAll {
		return
	}
	action, replied := s.worker.enter(s.scope(), "proxy_on_request_body", len(s.visibleBody()), flag(end))
	s.chunk, s.buffering = nil, action == actionPause && !replied
	s.proceedIf(action == actionContinue && !replied)
	if s.buffering && len(s.buffer) > bufferLimit {
		s.replyLocally(localReply{status: http.StatusRequestEntityTooLarge, details: "request_payload_too_large", grpcStatus: -1})
	}
}

func (s *Stream) sendTrailers() {
	if s.responding || s.ended {
		return
	}
	s.complete = true
	if s.iteration == stoppedAll {
		return
	}
	s.maps[mapRequestTrailers] = &s.request.trailers
	action, replied := s.worker.enter(s.scope(), "proxy_on_request_trailers", len(s.request.trailers))
	s.proceedIf(action == actionContinue && !replied)
}

func (s *Stream) proceedIf(continued bool) {
	if continued {
		s.forward()
	} else {
		s.iteration = stopped
	}
	s.worker.runDeferred()
}

func (s *Stream) visibleBody() []byte {
	if s.buffering {
		return s.buffer
	}
	return s.chunk
}

// resume lets a paused request go on. Frames that waited in front of the filter reach it now, the body in one piece.
func (s *Stream) resume() {
	if s.responding || s.ended || s.iteration == flowing {
		return
	}
	if s.buffering && !s.complete {
		s.worker.proxy.t.Errorf("resumed while it was told to buffer, so Envoy would lose the next piece: %s", s)
	}
	if s.iteration == stopped || !s.hasData && s.request.trailers == nil {
		s.forward()
		return
	}
	body, complete, trailers := s.buffer, s.complete, s.request.trailers != nil
	s.buffer, s.complete = nil, false
	s.forward()
	if s.hasData {
		s.sendData(body, complete && !trailers)
	}
	if complete && trailers {
		s.sendTrailers()
	}
}

// forward gives the backend all that the filter has been holding.
func (s *Stream) forward() {
	if s.Backend.Headers == nil {
		s.Backend.Headers = s.request.headers
	}
	s.Backend.Body = append(s.Backend.Body, s.buffer...)
	s.Backend.Complete = s.complete
	s.iteration, s.buffer, s.buffering = flowing, nil, false
	if s.complete && s.answersAtOnce {
		s.worker.proxy.after(0, s.answer)
	}
}

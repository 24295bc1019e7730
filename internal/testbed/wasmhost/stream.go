package wasmhost

import (
	"cmp"
	"slices"
	"strconv"
	"time"
)

// Stream is one request on its way through the proxy.
type Stream struct {
	// Response is what the client got. Its Status is 0 while there is none.
	Response Response
	// Backend is as much of the request as the filter has let through.
	Backend Forwarded
	// FilterState is what the module set for access logs.
	FilterState map[string]string
	// Calls counts the work that the module does for the stream, in any callback.
	Calls Calls

	id         uint32
	worker     *worker
	plugin     *plugin
	request    Request
	properties []property
	started    time.Time
	maps       [mapResponseTrailers + 1]*Headers // Those that the module can reach now.

	decoder
	answersAtOnce bool
	responding    bool
	paused        *Response // The response, until it has gone past the filter.
	responsePiece string    // The piece of its body that the filter is being shown.
	ended         bool
}

// Response is what a client gets.
type Response struct {
	Status   int
	Headers  Headers
	Body     string
	Trailers Headers
	// Local says that the proxy made the response, not the backend.
	Local bool
	// Waited is the time from the request to the response.
	Waited time.Duration
}

// Forwarded is what a backend gets.
type Forwarded struct {
	Headers  Headers
	Body     []byte
	Complete bool
}

func (p *Proxy) newStream(r Request) *Stream {
	w := p.nextWorker()
	w.lastID++
	s := &Stream{
		FilterState: map[string]string{},
		Calls:       Calls{Entries: map[string]int{}, Host: map[string]int{}},
		id:          w.lastID,
		worker:      w,
		plugin:      w.current,
		request:     r,
		properties:  slices.Clip(r.properties),
		started:     p.now,
	}
	s.plugin.streams++
	w.scopes[s.id] = s.scope()
	w.call(s.scope(), "proxy_on_context_create", int(s.plugin.id))
	return s
}

func (s *Stream) scope() scope { return scope{s.plugin, s} }

func (s *Stream) sendAll() {
	r := &s.request
	if r.body != "" && r.chunkSize == 0 {
		r.headers.add("content-length", strconv.Itoa(len(r.body)))
	}
	s.sendHeaders(r.body == "" && r.trailers == nil)
	for rest := r.body; rest != ""; {
		size := min(cmp.Or(r.chunkSize, len(rest)), len(rest))
		s.sendData([]byte(rest[:size]), size == len(rest) && r.trailers == nil)
		rest = rest[size:]
	}
	if r.trailers != nil {
		s.sendTrailers()
	}
	s.worker.proxy.settle()
}

// Write sends a piece of the body of an opened request.
func (s *Stream) Write(data string) *Stream {
	return s.step(func() { s.sendData([]byte(data), false) })
}

// Finish sends the last piece of the body, which may be empty.
func (s *Stream) Finish(data string) *Stream {
	return s.step(func() { s.sendData([]byte(data), true) })
}

// HangUp ends the stream from the client's side.
func (s *Stream) HangUp() *Stream { return s.step(s.end) }

// Answer has the backend give its answer. It may do so as soon as it has the request's head.
func (s *Stream) Answer() *Stream {
	if t := s.worker.proxy.t; !s.Answerable() {
		t.Helper()
		t.Fatalf("the backend has nothing to answer: %s", s)
	}
	return s.step(s.answer)
}

func (s *Stream) step(action func()) *Stream {
	action()
	s.worker.proxy.settle()
	return s
}

func (s *Stream) end() {
	if s.ended {
		return
	}
	s.ended = true
	s.maps = [len(s.maps)]*Headers{}
	if s.paused != nil {
		s.maps[mapResponseHeaders] = &s.paused.Headers
	}
	s.worker.call(s.scope(), "proxy_on_log")
	s.maps[mapResponseHeaders] = nil
	s.worker.call(s.scope(), "proxy_on_done")
	s.worker.call(s.scope(), "proxy_on_delete")
	delete(s.worker.scopes, s.id)
	s.plugin.streams--
	s.worker.retireIfIdle(s.plugin)
}

func flag(b bool) int {
	if b {
		return 1
	}
	return 0
}

package wasmhost

import (
	"net/http"
	"strconv"
	"strings"
)

// A localReply is a response that the proxy makes itself.
type localReply struct {
	status     int
	headers    Headers
	body       string
	details    string
	grpcStatus int // Negative to have it follow from status.
}

func (s *Stream) answer() {
	if !s.responding && !s.ended {
		s.respond(Response{Headers: s.request.answer, Trailers: s.request.answerTrailers}, "via_upstream")
	}
}

// replyLocally sends a local reply through the filter, or past it if it replaces a response that the filter is looking at.
func (s *Stream) replyLocally(reply localReply) {
	switch {
	case s.ended:
	case s.responding:
		s.deliver(s.render(reply))
		s.end()
	default:
		s.respond(s.render(reply), reply.details)
	}
}

func (s *Stream) render(reply localReply) Response {
	status, headers, body := reply.status, reply.headers, reply.body
	switch {
	case strings.HasPrefix(s.request.headers.Get("content-type"), "application/grpc"):
		if reply.grpcStatus < 0 {
			reply.grpcStatus = grpcStatusOf(status)
		}
		headers.remove("content-type")
		headers = append(headers, headersOf("content-type", "application/grpc", "grpc-status", strconv.Itoa(reply.grpcStatus))...)
		headers = append(headers, Field{"grpc-message", body})
		status, body = http.StatusOK, ""
	case body == "":
		headers.remove("content-type")
	case headers.Get("content-type") == "":
		headers.add("content-type", "text/plain")
	}
	if s.request.headers.Get(":method") == http.MethodHead {
		body = ""
	}
	return Response{Headers: append(headersOf(":status", strconv.Itoa(status)), headers...), Body: body, Local: true}
}

func grpcStatusOf(status int) int {
	const unknown, internal, unavailable = 2, 13, 14
	switch status {
	case http.StatusBadRequest:
		return internal
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return unavailable
	}
	return unknown
}

// respond shows a response to the filter and then to the client. One that the filter pauses never arrives.
func (s *Stream) respond(r Response, details string) {
	s.responding = true
	s.properties = append(s.properties, textProperty(details, "response", "code_details"))
	if !s.show(mapResponseHeaders, &r.Headers, "proxy_on_response_headers", flag(r.Body == "" && r.Trailers == nil)) {
		return
	}
	if r.Trailers != nil && !s.show(mapResponseTrailers, &r.Trailers, "proxy_on_response_trailers") {
		return
	}
	s.deliver(r)
	s.end()
}

func (s *Stream) show(kind int, headers *Headers, callback string, more ...int) (continued bool) {
	s.maps[kind] = headers
	action, replied := s.worker.enter(s.scope(), callback, append([]int{len(*headers)}, more...)...)
	s.maps[kind] = nil
	s.worker.runDeferred()
	return action == actionContinue && !replied
}

func (s *Stream) deliver(r Response) {
	p := s.worker.proxy
	status, err := strconv.Atoi(r.Headers.Get(":status"))
	if err != nil {
		p.t.Fatalf("the response has no usable status: %v", r.Headers)
	}
	r.Status, r.Waited = status, p.now.Sub(s.started)
	s.Response = r
}

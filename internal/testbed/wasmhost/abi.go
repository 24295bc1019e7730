package wasmhost

import (
	"fmt"
	"strings"
	"time"
)

// status is the result of a host call.
type status uint32

const (
	statusOK                   status = 0
	statusNotFound             status = 1
	statusBadArgument          status = 2
	statusSerializationFailure status = 3
	statusEmpty                status = 7
	statusCASMismatch          status = 8
	statusInternalFailure      status = 10
)

// The header maps and buffers of the ABI.
const (
	mapRequestHeaders   = 0
	mapRequestTrailers  = 1
	mapResponseHeaders  = 2
	mapResponseTrailers = 3
	mapCalloutHeaders   = 6

	bufferRequestBody  = 0
	bufferResponseBody = 1
	bufferCalloutBody  = 4
	bufferPolicy       = 7
)

// proxyABI is version 0.2 of the proxy-wasm host calls.
var proxyABI = map[string]hostFunction{
	"proxy_log":              (*worker).log,
	"proxy_define_metric":    (*worker).defineMetric,
	"proxy_increment_metric": (*worker).incrementMetric,
	"proxy_record_metric":    (*worker).recordMetric,
	"proxy_get_metric":       (*worker).getMetric,

	"proxy_get_shared_data":       (*worker).getSharedData,
	"proxy_set_shared_data":       (*worker).setSharedData,
	"proxy_register_shared_queue": (*worker).registerQueue,
	"proxy_resolve_shared_queue":  (*worker).resolveQueue,
	"proxy_enqueue_shared_queue":  (*worker).enqueue,
	"proxy_dequeue_shared_queue":  (*worker).dequeue,

	"proxy_get_property":     (*worker).getProperty,
	"proxy_set_property":     (*worker).setProperty,
	"proxy_get_buffer_bytes": (*worker).getBuffer,
	"proxy_set_buffer_bytes": (*worker).replaceBody,
	"proxy_http_call":        (*worker).httpCall,

	"proxy_get_header_map_pairs":     onHeaders((*worker).getPairs),
	"proxy_set_header_map_pairs":     onHeaders((*worker).setPairs),
	"proxy_get_header_map_value":     onHeaders((*worker).getHeader),
	"proxy_add_header_map_value":     onHeaders((*worker).addHeader),
	"proxy_replace_header_map_value": onHeaders((*worker).replaceHeader),
	"proxy_remove_header_map_value":  onHeaders((*worker).removeHeader),

	"proxy_continue_stream":              (*worker).continueStream,
	"proxy_send_local_response":          (*worker).sendLocalResponse,
	"proxy_set_effective_context":        (*worker).setEffectiveContext,
	"proxy_set_tick_period_milliseconds": (*worker).setTicks,
	"proxy_done":                         (*worker).done,

	// The HTTP filter has no use for these, so a call is worth a failed test.
	"proxy_call_foreign_function": notModelled("proxy_call_foreign_function"),
	"proxy_close_stream":          notModelled("proxy_close_stream"),
}

func notModelled(what string) hostFunction {
	return func(*worker, []uint64) status { panic(fmt.Errorf("wasmhost does not model %s", what)) }
}

func (w *worker) setEffectiveContext(a []uint64) status {
	s, ok := w.scopes[uint32(a[0])]
	if !ok {
		return statusBadArgument
	}
	w.effective, w.calls = s, nil
	if s.stream != nil {
		w.calls = &s.stream.Calls
	}
	return statusOK
}

func (w *worker) setTicks(a []uint64) status {
	w.setTickPeriod(w.effective.plugin, time.Duration(uint32(a[0]))*time.Millisecond)
	return statusOK
}

func (w *worker) done([]uint64) status {
	p := w.effective.plugin
	if p == w.current || p.streams > 0 {
		return statusNotFound
	}
	w.later(func() { w.remove(p) })
	return statusOK
}

// continueStream resumes a request or a response once the running call has returned, but hides its headers at once.
func (w *worker) continueStream(a []uint64) status {
	const streamResponse = 1
	s := w.effective.stream
	if s == nil {
		return statusOK
	}
	s.maps[mapRequestHeaders], s.maps[mapRequestTrailers] = nil, nil
	if uint32(a[0]) == streamResponse {
		w.later(s.resumeResponse)
	} else {
		w.later(s.resume)
	}
	return statusOK
}

func (w *worker) sendLocalResponse(a []uint64) status {
	reply := localReply{
		status:     int(uint32(a[0])),
		details:    w.text(a[1], a[2]),
		body:       w.text(a[3], a[4]),
		grpcStatus: int(int32(a[7])),
	}
	for _, field := range decodePairs(w.view(a[5], a[6])) {
		reply.headers.add(field.Name, field.Value)
	}
	w.replied = true
	if s := w.effective.stream; s != nil {
		w.later(func() { s.replyLocally(reply) })
	}
	return statusOK
}

func (w *worker) getBuffer(a []uint64) status {
	var data string
	switch kind, s := uint32(a[0]), w.effective.stream; {
	case kind == bufferPolicy:
		data = w.effective.plugin.policy
	case kind == bufferCalloutBody && w.calloutReply != nil:
		data = w.calloutReply.Body
	case kind == bufferRequestBody && s != nil:
		data = string(s.visibleBody())
	case kind == bufferResponseBody && s != nil:
		data = s.responsePiece
	default:
		return statusNotFound
	}
	data = data[min(int(uint32(a[1])), len(data)):]
	return w.hand(data[:min(int(uint32(a[2])), len(data))], a[3], a[4])
}

// replaceBody models only a replacement of all that the module is shown, by as many bytes.
func (w *worker) replaceBody(a []uint64) status {
	s, data := w.effective.stream, w.view(a[3], a[4])
	if uint32(a[0]) != bufferRequestBody || s == nil || s.chunk == nil || uint32(a[1]) != 0 || len(data) != len(s.visibleBody()) {
		w.proxy.t.Errorf("proxy_set_buffer_bytes is modelled only in a request body's callback, for all of its bytes")
		return statusNotFound
	}
	copy(s.buffer[len(s.buffer)-len(data):], data)
	return statusOK
}

// onHeaders finds the map that a call's first argument names. A map is there only while its frame is held.
func onHeaders(function func(*worker, *Headers, []uint64) status) hostFunction {
	return func(w *worker, a []uint64) status {
		kind, s := uint32(a[0]), w.effective.stream
		switch {
		case kind == mapCalloutHeaders && w.calloutReply != nil:
			headers := w.calloutReply.headers()
			return function(w, &headers, a[1:])
		case kind <= mapResponseTrailers && s != nil && s.maps[kind] != nil:
			return function(w, s.maps[kind], a[1:])
		}
		return statusBadArgument
	}
}

func (w *worker) getPairs(h *Headers, a []uint64) status {
	if len(*h) == 0 {
		return w.hand("", a[0], a[1])
	}
	return w.hand(encodePairs(*h), a[0], a[1])
}

func (w *worker) setPairs(h *Headers, a []uint64) status {
	*h = nil
	for _, field := range decodePairs(w.view(a[0], a[1])) {
		h.add(field.Name, field.Value)
	}
	return statusOK
}

func (w *worker) getHeader(h *Headers, a []uint64) status {
	values := h.Values(strings.ToLower(w.text(a[0], a[1])))
	if len(values) == 0 {
		return statusNotFound
	}
	return w.hand(values[0], a[2], a[3])
}

func (w *worker) addHeader(h *Headers, a []uint64) status {
	h.add(w.text(a[0], a[1]), w.text(a[2], a[3]))
	return statusOK
}

func (w *worker) replaceHeader(h *Headers, a []uint64) status {
	w.removeHeader(h, a)
	return w.addHeader(h, a)
}

func (w *worker) removeHeader(h *Headers, a []uint64) status {
	h.remove(w.text(a[0], a[1]))
	return statusOK
}

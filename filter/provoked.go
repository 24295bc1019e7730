package filter

import (
	"slices"
	"strings"
)

// A client can make Envoy answer in the backend's place. That answer says nothing of an attempt, which counts as after a hang-up.

var (
	// clientErrors start the details of the replies that a client gets by how it sends the rest of a request.
	clientErrors = []string{"http1.", "http2.", "http3.", "request_", "downstream_", "stream_idle_timeout", "max_duration_timeout"}
	// timeouts start the details of those that it gets by setting a deadline.
	timeouts = []string{
		"response_timeout", "upstream_response_timeout", "upstream_per_try_timeout", "upstream_per_try_idle_timeout",
		"upstream_max_stream_duration_reached", "max_duration_timeout",
	}
	// deadlineHeaders end the names of the headers that set one. The bootstrap can change their prefix, x-envoy.
	deadlineHeaders = []string{"-rq-timeout-ms", "-rq-per-try-timeout-ms", "-upstream-stream-duration-ms", "-rq-timeout-alt-response", "grpc-timeout"}
)

func (s *Stream) setsDeadline() bool {
	return slices.ContainsFunc(s.request.View.Headers, func(header [2]string) bool {
		return slices.ContainsFunc(deadlineHeaders, func(suffix string) bool { return strings.HasSuffix(header[0], suffix) })
	})
}

func (s *Stream) isOwnTimeout(details string) bool {
	return startsWithAny(details, timeouts) && s.setsDeadline()
}

func startsWithAny(text string, prefixes []string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

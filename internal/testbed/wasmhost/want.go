package wasmhost

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"testing"
)

// Passed says whether the backend got the whole request, and the client the backend's answer.
func (s *Stream) Passed() bool {
	return s.Backend.Complete && s.Response.Status != 0 && !s.Response.Local
}

// Answerable says whether the backend has the request's head, and the client is still waiting.
func (s *Stream) Answerable() bool { return s.Backend.Headers != nil && !s.responding && !s.ended }

// String describes the stream for a failure's message.
func (s *Stream) String() string {
	request := fmt.Sprintf("%s %s at %s", s.request.headers.Get(":method"), s.request.headers.Get(":path"),
		s.started.Format("Jan 2 15:04:05.000"))
	switch {
	case s.Response.Status != 0:
		return fmt.Sprintf("%s got %v %s", request, s.Response.Headers, s.Response.Body)
	case s.Backend.Complete:
		return request + " is with the backend"
	default:
		return request + " is held by the filter"
	}
}

func (s *Stream) test() testing.TB { return s.worker.proxy.t }

// WantPassed wants [Stream.Passed].
func (s *Stream) WantPassed() *Stream {
	s.test().Helper()
	if !s.Passed() {
		s.test().Fatalf("want the backend's answer, but %s", s)
	}
	return s
}

// WantInFlight wants the whole request at the backend, and no response yet.
func (s *Stream) WantInFlight() *Stream {
	s.test().Helper()
	if !s.Backend.Complete || s.Response.Status != 0 {
		s.test().Fatalf("want the request at the backend, but %s", s)
	}
	return s
}

// WantHeld wants the filter to be holding the request, or some of it, with no response yet.
func (s *Stream) WantHeld() *Stream {
	s.test().Helper()
	if s.Backend.Complete || s.Response.Status != 0 {
		s.test().Fatalf("want the request held, but %s", s)
	}
	return s
}

// WantStopped wants a local reply with a status, and nothing but at most the request's head at the backend.
func (s *Stream) WantStopped(status int) *Stream {
	s.test().Helper()
	if s.Response.Status != status || !s.Response.Local {
		s.test().Fatalf("want %d from the filter, but %s", status, s)
	}
	if s.Backend.Complete || len(s.Backend.Body) > 0 {
		s.test().Fatalf("%s, but the backend got it too", s)
	}
	return s
}

// WantHeader wants a response header exactly once, or not at all if the value is empty.
func (s *Stream) WantHeader(name, want string) *Stream {
	s.test().Helper()
	if got := s.Response.Headers.Get(name); got != want {
		s.test().Errorf("want %s: %q, but %s", name, want, s)
	}
	return s
}

// WantRetryAfter wants a Retry-After header.
func (s *Stream) WantRetryAfter(seconds int) *Stream {
	s.test().Helper()
	return s.WantHeader("retry-after", strconv.Itoa(seconds))
}

// WantQuota wants X-RateLimit-Limit and X-RateLimit-Remaining.
func (s *Stream) WantQuota(limit, remaining int) *Stream {
	s.test().Helper()
	return s.WantHeader("x-ratelimit-limit", strconv.Itoa(limit)).WantHeader("x-ratelimit-remaining", strconv.Itoa(remaining))
}

// WantReset wants X-RateLimit-Reset.
func (s *Stream) WantReset(seconds int64) *Stream {
	s.test().Helper()
	return s.WantHeader("x-ratelimit-reset", strconv.FormatInt(seconds, 10))
}

// WantNoQuota wants no limit header of any form.
func (s *Stream) WantNoQuota() *Stream {
	s.test().Helper()
	for _, field := range s.Response.Headers {
		if strings.Contains(field.Name, "ratelimit") {
			s.test().Errorf("want no limit headers, but %s", s)
			break
		}
	}
	return s
}

// WantFlag wants the x-weir-flag header that the backend got, or none if rule is empty.
func (s *Stream) WantFlag(rule string) *Stream {
	s.test().Helper()
	if got := s.Backend.Headers.Get("x-weir-flag"); got != rule {
		s.test().Errorf("the backend got x-weir-flag: %q, want %q; %s", got, rule, s)
	}
	return s
}

// WantJSON wants a response body equal to a JSON text, white space and the order of fields aside.
func (s *Stream) WantJSON(text string) *Stream {
	s.test().Helper()
	var got, want any
	if err := json.Unmarshal([]byte(text), &want); err != nil {
		s.test().Fatalf("the wanted body is not JSON: %v", err)
	}
	if err := json.Unmarshal([]byte(s.Response.Body), &got); err != nil || !reflect.DeepEqual(got, want) {
		s.test().Errorf("want the body %s, but %s", text, s)
	}
	return s
}

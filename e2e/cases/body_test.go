package cases

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"weir/e2e/harness"
)

const (
	bodyPolicy = `{"rules": [
		{"name": "address", "match": "POST /", "limit": "1000/h"},
		{"name": "lockout", "match": "POST /login/", "key": "body:email", "limit": "3/h",
		 "count": {"status": [401]}, "reset": {"status": ["2xx"]}}
	]}`
	bufferFilter = `name: envoy.filters.http.buffer
typed_config:
  "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer
  max_request_bytes: 4194304`
)

func TestWaysOfHoldingABody(t *testing.T) {
	for _, way := range []struct {
		name      string
		setup     harness.Setup
		hidesHead bool
	}{
		{"body only", harness.Setup{Policy: bodyPolicy}, false},
		{"hold_headers", harness.Setup{Policy: bodyPolicy, HoldHeaders: true}, true},
		{"buffer filter", harness.Setup{Policy: bodyPolicy, After: []string{bufferFilter}}, true},
	} {
		t.Run(way.name, func(t *testing.T) {
			harness.Everywhere(t, way.setup, func(t *testing.T, envoy *harness.Envoy) {
				for name, send := range framings {
					t.Run(name, func(t *testing.T) { checkFraming(t, envoy, name, send, way.hidesHead) })
				}
				t.Run("many at once", func(t *testing.T) { checkBatchOfBodies(t, envoy) })
				t.Run("empty", func(t *testing.T) { checkEmptyBodies(t, envoy) })
				t.Run("too large", func(t *testing.T) { checkLargeBodies(t, envoy) })
				t.Run("never ends", func(t *testing.T) { checkBodyThatNeverEnds(t, envoy) })
				if !way.hidesHead {
					t.Run("answered early", func(t *testing.T) { checkEarlyAnswer(t, envoy) })
				}
				envoy.AwaitOpenRequests(t, 0)
			})
		})
	}
}

// A framing sends a body in one of the ways that HTTP has.
type framing func(t *testing.T, envoy *harness.Envoy, path, body string) harness.Response

var framings = map[string]framing{
	"length": func(t *testing.T, envoy *harness.Envoy, path, body string) harness.Response {
		return envoy.Do(t, harness.Request{Path: path, Body: body})
	},
	"one_packet": func(t *testing.T, envoy *harness.Envoy, path, body string) harness.Response {
		// The body is passed as a last header line, so that it goes out in the same write as the headers.
		return envoy.SendHead(t, "POST "+path, fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(body), body)).Response(t)
	},
	"chunked_bytes": func(t *testing.T, envoy *harness.Envoy, path, body string) harness.Response {
		return envoy.Do(t, harness.Request{Path: path, Stream: iotest.OneByteReader(strings.NewReader(body))})
	},
	"http2": func(t *testing.T, envoy *harness.Envoy, path, body string) harness.Response {
		return envoy.Do(t, harness.Request{Path: path, Body: body, HTTP2: true})
	},
	"http2_bytes": func(t *testing.T, envoy *harness.Envoy, path, body string) harness.Response {
		return envoy.Do(t, harness.Request{Path: path, Stream: iotest.OneByteReader(strings.NewReader(body)), HTTP2: true})
	},
	"http2_trailers": func(t *testing.T, envoy *harness.Envoy, path, body string) harness.Response {
		return envoy.Do(t, harness.Request{Path: path, Stream: strings.NewReader(body), Trailer: harness.Header{"Sum": "1"}, HTTP2: true})
	},
	"expect_continue": func(t *testing.T, envoy *harness.Envoy, path, body string) harness.Response {
		raw := envoy.SendHead(t, "POST "+path, "Expect: 100-continue", fmt.Sprint("Content-Length: ", len(body)))
		raw.Response(t).Want(t, 100)
		raw.Send(t, body)
		return raw.Response(t)
	},
}

func checkFraming(t *testing.T, envoy *harness.Envoy, name string, send framing, hidesHead bool) {
	path := "/login/" + name + "/"
	body := ` {"note": "é\u0000` + "\xff" + `",  "email": "` + name + `@example.com", "password": "wrong"}` + "\r\n"
	for _, want := range []int{401, 401, 401, 429, 429} {
		send(t, envoy, path, body).Want(t, want)
	}

	whole := 0
	for _, got := range envoy.Backend.Received(path) {
		switch {
		case got.Complete && got.Body == body:
			whole++
		case hidesHead || got.Body != "":
			t.Errorf("the backend saw a refused or changed request, with the body %q", got.Body)
		}
	}
	if whole != 3 {
		t.Errorf("%d logins reached the backend unchanged, want 3", whole)
	}
}

// Requests that come together are paused for a batch, and their bodies and trailers then reach Weir from Envoy's buffer.
func checkBatchOfBodies(t *testing.T, envoy *harness.Envoy) {
	bodies := map[string]string{}
	var requests []harness.Request
	for i := range 120 {
		path := []string{"/login/many/", "/file/many/"}[i%2] + fmt.Sprint(i)
		bodies[path] = fmt.Sprintf(`{"email": "many%d@example.com", "password": %q}%*s`, i, harness.Password, i/2%2*3000, "")
		request := harness.Request{Path: path, Stream: strings.NewReader(bodies[path]), HTTP2: i/4%3 > 0}
		if i/4%3 > 1 {
			request.Trailer = harness.Header{"Sum": "1"}
		}
		requests = append(requests, request)
	}
	harness.Count(harness.SendAll(t, requests, envoy)).Want(t, harness.Tally{200: len(requests)})
	for _, got := range slices.Concat(envoy.Backend.Received("/login/many/"), envoy.Backend.Received("/file/many/")) {
		if want := bodies[got.Path]; got.Body != want || !got.Complete {
			t.Errorf("%s: the backend got %d bytes of %d, and the trailers %v", got.Path, len(got.Body), len(want), got.Trailer)
		}
	}
}

func checkEmptyBodies(t *testing.T, envoy *harness.Envoy) {
	const path = "/login/empty?email=empty@example.com"
	envoy.Expect(t, harness.Request{Method: "POST", Path: path}, 401)
	chunked := envoy.SendHead(t, "POST "+path, "Transfer-Encoding: chunked")
	chunked.Send(t, "0\r\n\r\n")
	chunked.Response(t).Want(t, 401)
	onlyTrailers := harness.Request{Path: path, Stream: iotest.ErrReader(io.EOF), Trailer: harness.Header{"Sum": "1"}, HTTP2: true}
	envoy.Expect(t, onlyTrailers, 401, 429)
}

func checkLargeBodies(t *testing.T, envoy *harness.Envoy) {
	padded := func(size int) string {
		const login = `{"email": "large@example.com"}`
		return strings.Repeat(" ", size-len(login)) + login
	}
	envoy.Expect(t, harness.Request{Path: "/login/largest", Body: padded(65536)}, 401)
	if got := envoy.Backend.Received("/login/largest"); len(got) != 1 || got[0].Body != padded(65536) {
		t.Error("the largest body allowed did not arrive unchanged")
	}

	envoy.SendHead(t, "POST /login/over", "Content-Length: 65537").Response(t).Want(t, 413)
	for _, size := range []int{65537, 3 << 20} {
		envoy.Expect(t, harness.Request{Path: "/login/over", Stream: iotest.HalfReader(strings.NewReader(padded(size))), HTTP2: true}, 413)
	}
	if slices.ContainsFunc(envoy.Backend.Received("/login/over"), func(r harness.Received) bool { return r.Body != "" }) {
		t.Error("part of a rejected body reached the backend")
	}

	envoy.Expect(t, harness.Request{Path: "/upload", Body: padded(3 << 20)}, 200)
	if got := envoy.Backend.Received("/upload"); len(got) != 1 || got[0].Body != padded(3<<20) {
		t.Error("a body that no rule reads did not arrive unchanged")
	}
}

func checkBodyThatNeverEnds(t *testing.T, envoy *harness.Envoy) {
	envoy.Expect(t, harness.Login("/login/slow", "slow@example.com", "wrong"), 401, 401, 401)
	envoy.SendHead(t, "POST /login/slow?email=slow@example.com", "Content-Length: 100").Response(t).Want(t, 429)
}

func checkEarlyAnswer(t *testing.T, envoy *harness.Envoy) {
	raw := envoy.SendHead(t, "POST /login/early", "Content-Length: 100", `X-Backend-Reply: {"Early": true, "Header": {"Set-Cookie": "s=1"}}`)
	response := raw.Response(t)
	response.Want(t, 400)
	response.WantHeader(t, harness.Header{"Set-Cookie": ""})
}

package cases

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
)

const (
	promptBytes = 15 << 20
	largePolicy = `{"body": {"max_bytes": 16777216, "timeout": "%s"}, "rules": [
		{"name": "prompts", "match": "POST /v1/", "key": "body:model", "limit": "100/h", "algorithm": "anchored_window"},
		{"name": "graphql", "match": "POST /graphql", "key": "graphql:login.email", "limit": "3/h", "count": {"status": [401]}},
		{"name": "lockout", "match": "POST /login", "key": "body:email", "limit": "3/h", "count": {"status": [401]}}
	]}`
)

// withLargeBodies runs a test on each release, with large bodies left in Envoy's buffer, and with them scanned as they come.
func withLargeBodies(t *testing.T, timeout string, test func(t *testing.T, envoy *harness.Envoy)) {
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		for _, holds := range []bool{true, false} {
			t.Run(fmt.Sprint("hold_headers ", holds), func(t *testing.T) {
				test(t, harness.Borrow(t, harness.Options{Version: version, Workers: 1, Policy: fmt.Sprintf(largePolicy, timeout), HoldHeaders: holds}))
			})
		}
	})
}

// prose is text that compresses as little as an honest prompt does.
func prose(size int) string {
	random, text := rand.New(rand.NewPCG(1, 2)), make([]byte, size)
	for i := range text {
		text[i] = "etaoin s"[random.IntN(8)]
	}
	return string(text)
}

func TestLargeBodyIsCountedAndArrivesUnchanged(t *testing.T) {
	text := prose(promptBytes)
	prompt := `{"messages": [{"content": "` + text + `"}], "model": "m"}`
	upload := "--b\r\nContent-Disposition: form-data; name=file; filename=a.txt\r\n\r\n" + text +
		"\r\n--b\r\nContent-Disposition: form-data; name=model\r\n\r\nm\r\n--b--\r\n"
	var packed bytes.Buffer
	packer, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed)
	_, _ = packer.Write([]byte(prompt))
	_ = packer.Close()

	withLargeBodies(t, "30s", func(t *testing.T, envoy *harness.Envoy) {
		for i, c := range []struct {
			body    string
			request harness.Request
		}{
			{prompt, harness.Request{Length: int64(len(prompt))}},
			{prompt, harness.Request{HTTP2: true, Trailer: harness.Header{"Sum": "1"}}},
			{packed.String(), harness.Request{HTTP2: true, Header: harness.Header{"Content-Encoding": "gzip"}}},
			{upload, harness.Request{Header: harness.Header{"Content-Type": "multipart/form-data; boundary=b"}}},
		} {
			c.request.Path, c.request.Stream = fmt.Sprint("/v1/", i), strings.NewReader(c.body)
			wantRemaining(t, envoy, c.request, 99-i)
			if got := envoy.Backend.Received(c.request.Path); len(got) != 1 || got[0].Body != c.body || !got[0].Complete {
				t.Errorf("request %d did not arrive unchanged", i)
			}
		}
	})
}

// sendUnfinished sends n bodies that never end over HTTP/2, and returns the answers as they come.
func sendUnfinished(t *testing.T, envoy *harness.Envoy, n int, request harness.Request, start string) <-chan harness.Response {
	responses := make(chan harness.Response, n)
	request.HTTP2 = true
	envoy.Expect(t, harness.Request{HTTP2: true}, 200)
	for range n {
		silence, hangUp := io.Pipe()
		stop := context.AfterFunc(t.Context(), func() { _ = hangUp.CloseWithError(context.Canceled) })
		request.Stream = struct {
			io.Reader
			io.Closer
		}{io.MultiReader(strings.NewReader(start), silence), silence}
		go func(request harness.Request) {
			defer stop()
			response, _ := envoy.Send(t.Context(), request)
			responses <- response
		}(request)
	}
	return responses
}

func wantAnswers(t *testing.T, responses <-chan harness.Response, n, status int, code string) {
	t.Helper()
	for i := range n {
		if got := <-responses; got.Status != status || !strings.Contains(got.Body, code) {
			t.Fatalf("answer %d has the status %d and the body %q, want %d and %s", i, got.Status, got.Body, status, code)
		}
	}
}

func TestUnfinishedBodiesStayWithinTheBudget(t *testing.T) {
	prompt := `{"model": "m", "prompt": "` + prose(promptBytes)
	withLargeBodies(t, "5m", func(t *testing.T, envoy *harness.Envoy) {
		for _, c := range []struct {
			path, start string
			sent, fit   int
		}{
			{"/v1/chat", prompt, 37, 17},
			{"/graphql", `{"query": "` + prompt[30:250_000], 1600, 134},
		} {
			t.Run(c.path, func(t *testing.T) {
				client := harness.NewClientIP()
				responses := sendUnfinished(t, envoy, c.sent, harness.Request{Path: c.path, From: client}, c.start)
				wantAnswers(t, responses, c.sent-c.fit, 503, "body_budget_exceeded")

				login := harness.Login("/login", "ana@example.com", harness.Password).SentFrom(client)
				login.HTTP2 = true
				envoy.Expect(t, login, 200)
				envoy.Expect(t, harness.Request{Path: "/v1/chat", From: harness.NewClientIP(), HTTP2: true, Body: prompt + `"}`}, 200)
			})
			envoy.AwaitOpenRequests(t, 0)
		}
		if got := envoy.Metric(t, "weir_body_budget_exceeded_total"); got < 1400 {
			t.Errorf("the metric counts %d refusals", got)
		}
	})
}

func TestBodyThatStopsArrivingIsEnded(t *testing.T) {
	withLargeBodies(t, "1s", func(t *testing.T, envoy *harness.Envoy) {
		small := sendUnfinished(t, envoy, 1, harness.Request{Path: "/login"}, `{"email": `)
		large := sendUnfinished(t, envoy, 1, harness.Request{Path: "/v1/chat"}, `{"model": "m", "prompt": "`+prose(2<<20))
		envoy.SendHead(t, "POST /login", "Content-Length: 100").Response(t).Want(t, 408)
		wantAnswers(t, small, 1, 408, "body_timeout")
		wantAnswers(t, large, 1, 408, "body_timeout")
		envoy.AwaitOpenRequests(t, 0)
	})
}

func TestLargeHeadersOfOpenStreamsAreInTheBudget(t *testing.T) {
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		envoy := harness.Borrow(t, harness.Options{Version: version, Workers: 1, Policy: fmt.Sprintf(largePolicy, "5m"), HoldHeaders: true})
		// A worker takes about 900 such streams from one client.
		request := harness.Request{Path: "/login", From: harness.NewClientIP(), Header: harness.Header{"Cookie": strings.Repeat("x", 55_000)}}
		wantAnswers(t, sendUnfinished(t, envoy, 1300, request, "{"), 300, 503, "body_budget_exceeded")
		envoy.Expect(t, harness.Login("/login", "ana@example.com", harness.Password).SentFrom(harness.NewClientIP()), 200)
	})
}

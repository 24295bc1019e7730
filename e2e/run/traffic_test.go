package run_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	grpctest "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/status"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// watchfulRules look at every request, at its body and at its response's body, and refuse only a login.
const watchfulRules = `
  {"name": "all", "limit": "1000000/h"},
  {"name": "shadowed", "key": "body:email|ip", "limit": "1/h", "action": "shadow"},
  {"name": "errors", "key": "ip", "limit": "1000000/h", "count": {"json": {"errors": "*"}}},
  {"name": "lockout", "match": "POST /login", "key": "body:email", "limit": "2/h", "count": {"status": 401}}`

func TestTrafficPassesWhileThePolicyIsEdited(t *testing.T) {
	t.Parallel()
	together(t, map[string]func(*testing.T){
		"the newest Envoy with a JSON policy": func(t *testing.T) { testTraffic(t, envoybin.Newest, "policy.json") },
		"the oldest with YAML, Redis and --upstream-http2": func(t *testing.T) {
			testTraffic(t, envoybin.Oldest, "policy.yaml", "--upstream-http2", "--redis", testserver.Redis(t).Addr)
		},
	})
}

func testTraffic(t *testing.T, version envoybin.Version, policyFile string, flags ...string) {
	dir, backend := t.TempDir(), newBackend(t)
	policy := editablePolicy{file: policyFile, onRedis: slices.Contains(flags, "--redis")}
	write(t, dir, policyFile, policy.text("2/h"))
	write(t, dir, routeFile, routeRules("1/h", 1000))
	flags = append(flags, policyFile, "--upstream", backend.url, "--route", "import:/import="+routeFile, "--upgrade", "derp", "--upgrade", "SPDY/3.1")
	cmd, listen := weirRun(t, dir, version, flags...)
	p := start(t, cmd, listen)

	together(t, map[string]func(*testing.T){
		"server-sent events for 30 s": p.testEvents,
		"an answer after 30 s":        p.testSlowAnswer,
		"a websocket":                 p.testWebsocket,
		"a gRPC stream":               p.testGRPC,
		"meanwhile": func(t *testing.T) {
			t.Run("curl with Expect", p.testExpect)
			t.Run("other upgrades", p.testUpgrades)
			t.Run("an upgrade that the backend declines", func(t *testing.T) { p.testDeclinedUpgrade(t, backend, version) })
			t.Run("large uploads", p.testUploads)
			t.Run("a large download", p.testDownload)
			t.Run("large headers", p.testHeaders)
			t.Run("trailers", p.testTrailers)
			t.Run("HTTP 1.0", p.testHTTP10)
			t.Run("a crowd", p.testCrowd)
			t.Run("edits", func(t *testing.T) { p.testEdits(t, policy) })
		},
	})
}

func (p *proxy) get(t *testing.T, path string) *http.Response {
	t.Helper()
	request, err := http.NewRequestWithContext(withPatience(t), http.MethodGet, "http://"+p.Addr+path, http.NoBody)
	must(t, err)
	response, err := new(http.Transport).RoundTrip(request)
	must(t, err)
	if response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s", path, response.Status)
	}
	return response
}

func withPatience(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	t.Cleanup(cancel)
	return ctx
}

func (p *proxy) testEvents(t *testing.T) {
	response := p.get(t, "/events")
	defer response.Body.Close()
	var first time.Time
	for i := range streamSeconds + 1 {
		var got int
		if _, err := fmt.Fscanf(response.Body, "data: %d\n\n", &got); err != nil || got != i {
			t.Fatalf("event %d: got %d, %v", i, got, err)
		}
		if i == 0 {
			first = time.Now()
		}
	}
	if spread := time.Since(first); spread < streamSeconds*time.Second/2 {
		t.Errorf("the events came within %s, so something buffered them", spread)
	}
}

func (p *proxy) testSlowAnswer(t *testing.T) { must(t, p.get(t, "/slow").Body.Close()) }

// An echo sends a message on an open stream, and fails the test unless it comes back.
type echo func(message string)

// converse sends small and large messages, on either side of a long silence.
func converse(say echo) {
	say("hello")
	say(strings.Repeat("large ", 300_000))
	time.Sleep(streamSeconds * time.Second)
	say("still there?")
}

func (p *proxy) openWebsocket(t *testing.T) echo {
	t.Helper()
	ctx := withPatience(t)
	scheme, client := "ws://", &http.Client{Transport: &http.Transport{TLSClientConfig: p.tls}}
	if p.tls != nil {
		scheme = "wss://"
	}
	conn, _, err := websocket.Dial(ctx, scheme+p.Addr+"/websocket", &websocket.DialOptions{HTTPClient: client}) //nolint:bodyclose // the library does
	must(t, err)
	conn.SetReadLimit(-1)
	t.Cleanup(func() { _ = conn.CloseNow() })
	return func(message string) {
		t.Helper()
		must(t, conn.Write(ctx, websocket.MessageText, []byte(message)))
		if _, got, err := conn.Read(ctx); string(got) != message {
			t.Fatalf("sent %d bytes on the websocket, and got %d: %v", len(message), len(got), err)
		}
	}
}

func (p *proxy) testWebsocket(t *testing.T) { converse(p.openWebsocket(t)) }

func (p *proxy) dialGRPC(t *testing.T) grpctest.TestServiceClient {
	t.Helper()
	security := insecure.NewCredentials()
	if p.tls != nil {
		security = credentials.NewTLS(p.tls)
	}
	conn, err := grpc.NewClient("passthrough:///"+p.Addr, grpc.WithTransportCredentials(security), grpc.WithNoProxy())
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return grpctest.NewTestServiceClient(conn)
}

func (p *proxy) openCall(t *testing.T) (echo, grpctest.TestService_FullDuplexCallClient) {
	t.Helper()
	stream, err := p.dialGRPC(t).FullDuplexCall(withPatience(t))
	must(t, err)
	return func(message string) {
		t.Helper()
		must(t, stream.Send(&grpctest.StreamingOutputCallRequest{Payload: &grpctest.Payload{Body: []byte(message)}}))
		if got, err := stream.Recv(); string(got.GetPayload().GetBody()) != message {
			t.Fatalf("sent %d bytes on the call, and got %d: %v", len(message), len(got.GetPayload().GetBody()), err)
		}
	}, stream
}

func (p *proxy) testGRPC(t *testing.T) {
	say, stream := p.openCall(t)
	converse(say)
	must(t, stream.CloseSend())
	_, err := stream.Recv()
	if status.Code(err) != codes.OutOfRange || !slices.Equal(stream.Trailer().Get("farewell"), []string{"goodbye"}) {
		t.Errorf("the call ended with %v and the trailers %v", err, stream.Trailer())
	}
}

// Without a 100, curl would wait for longer than it is allowed to run.
func (p *proxy) testExpect(t *testing.T) {
	curl := func(path, body string) string {
		cmd := exec.Command(testserver.Binary(t, "curl", "curl"), "-q", "-sS", "--noproxy", "*", "--dump-header", "-", "-H", "Expect: 100-continue",
			"--expect100-timeout", "600", "--max-time", "30", "--data-binary", "@-", "http://"+p.Addr+path)
		cmd.Stdin = strings.NewReader(body)
		output, err := cmd.CombinedOutput()
		if err != nil || !strings.HasPrefix(string(output), "HTTP/1.1 100 Continue") {
			t.Fatalf("%s: %v\n%s", path, err, output)
		}
		return string(output)
	}
	for _, want := range []string{"401", "401", "429"} {
		if got := curl("/login", "email=ana@example.com&password=guess"); !strings.Contains(got, "HTTP/1.1 "+want) {
			t.Errorf("want a %s for the login, got:\n%s", want, got)
		}
	}
	upload := strings.Repeat("u", 3<<20)
	if got := curl("/upload", upload); !strings.HasSuffix(got, digest(upload)) {
		t.Errorf("the upload did not arrive whole:\n%s", got)
	}
}

func (p *proxy) testUpgrades(t *testing.T) {
	for _, upgrade := range []struct{ method, protocol string }{{"GET", "derp"}, {"POST", "SPDY/3.1"}} {
		conn := p.Dial(t)
		fmt.Fprintf(conn, "%s /upgrade HTTP/1.1\r\nHost: shop\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", upgrade.method, upgrade.protocol)
		reader := bufio.NewReader(conn)
		response, err := http.ReadResponse(reader, nil) //nolint:bodyclose // a 101 has none
		must(t, err)
		fmt.Fprintln(conn, "ping")
		if got, err := reader.ReadString('\n'); response.StatusCode != http.StatusSwitchingProtocols || got != "ping\n" {
			t.Errorf("%s: got %s, then %q and %v", upgrade.protocol, response.Status, got, err)
		}
	}
	for protocol, want := range map[string]int{"TLS/1.2": 200, "h2c": 200, "unlisted": 403} {
		p.SendHead(t, "GET /", "Connection: Upgrade", "Upgrade: "+protocol).Response(t).Want(t, want)
	}
}

// Weir cannot see inside an upgraded connection, so nothing may go through one before the backend has agreed to it.
func (p *proxy) testDeclinedUpgrade(t *testing.T, backend *backend, version envoybin.Version) {
	protocols := []string{"websocket"}
	if version == envoybin.Newest {
		protocols = append(protocols, "derp")
	}
	for _, protocol := range protocols {
		conn := p.Dial(t)
		fmt.Fprintf(conn, "GET / HTTP/1.1\r\nHost: shop\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\nGET /pipelined HTTP/1.1\r\nHost: shop\r\n\r\n", protocol)
		if answer, err := io.ReadAll(conn); !strings.HasPrefix(string(answer), "HTTP/1.1 200") {
			t.Errorf("%s: got %q, %v", protocol, answer, err)
		}
		p.Expect(t, harness.Request{}, 200)
		if n := backend.pipelined.Swap(0); n > 0 {
			t.Errorf("a request reached the backend unchecked, behind an upgrade to %s", protocol)
		}
	}
}

// ofUnknownLength hides the text's length from net/http, which would declare it.
func ofUnknownLength(text string) io.Reader { return io.MultiReader(strings.NewReader(text)) }

// wantWholeBody sends the body in each way that HTTP has.
func (p *proxy) wantWholeBody(t *testing.T, path, body string) {
	t.Helper()
	for _, http2 := range []bool{false, true} {
		for _, length := range []int{len(body), 0} {
			got := p.Do(t, harness.Request{Path: path, Stream: ofUnknownLength(body), Length: int64(length), HTTP2: http2})
			if got.Status != 200 || got.Body != digest(body) {
				t.Errorf("%d bytes, HTTP/2 %v, declared length %d: got %d %s", len(body), http2, length, got.Status, got.Body)
			}
		}
	}
}

func (p *proxy) testUploads(t *testing.T) {
	p.wantWholeBody(t, "/upload", largeBody())
}

func (p *proxy) testDownload(t *testing.T) {
	client := &http.Transport{Protocols: new(http.Protocols)}
	client.Protocols.SetUnencryptedHTTP2(true)
	defer client.CloseIdleConnections()
	request, err := http.NewRequestWithContext(withPatience(t), http.MethodGet, "http://"+p.Addr+"/download", http.NoBody)
	must(t, err)
	response, err := client.RoundTrip(request)
	must(t, err)
	defer response.Body.Close()
	if got, want := readSlowly(response.Body), largeBody(); got != want {
		t.Errorf("got %d bytes of %d", len(got), len(want))
	}
}

func (p *proxy) testHeaders(t *testing.T) {
	header := harness.Header{"Echo-Large-1": strings.Repeat("a", 50_000), "Echo-Large-2": strings.Repeat("b", 50_000)}
	for i := range 300 {
		header[fmt.Sprint("Echo-", i)] = "small"
	}
	for _, http2 := range []bool{false, true} {
		got := p.Expect(t, harness.Request{Header: header, HTTP2: http2}, 200)
		got.WantHeader(t, header)
		got.WantHeader(t, harness.Header{"Server": "backend"})
	}
}

func (p *proxy) testTrailers(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		got := p.Expect(t, harness.Request{Stream: ofUnknownLength("text"), Trailer: harness.Header{"Sum": "42"}, HTTP2: http2}, 200)
		if got.Body != digest("text") || got.Trailer.Get("Sum") != "42" {
			t.Errorf("HTTP/2 %v: got %q with the trailers %v", http2, got.Body, got.Trailer)
		}
	}
}

func (p *proxy) testHTTP10(t *testing.T) {
	conn := p.Dial(t)
	fmt.Fprint(conn, "GET / HTTP/1.0\r\n\r\n")
	if answer, err := io.ReadAll(conn); !strings.HasPrefix(string(answer), "HTTP/1.0 200") || !strings.HasSuffix(string(answer), digest("")) {
		t.Errorf("got %q, %v", answer, err)
	}
}

func (p *proxy) testCrowd(t *testing.T) {
	harness.Parallel(t, crowd, harness.Request{Path: "/crowd"}, p.Client).Want(t, harness.Tally{200: crowd})
}

package run_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	grpctest "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

const (
	streamSeconds = 30
	// crowd is more requests at once than Envoy's circuit breakers allow by default.
	crowd = 1100
)

// A backend serves HTTP/1.1, HTTP/2 and gRPC on one port.
type backend struct {
	url string
	// pipelined counts the requests for /pipelined.
	pipelined atomic.Int32
}

func newBackend(t *testing.T) *backend {
	b := &backend{}
	calls := grpc.NewServer()
	grpctest.RegisterTestServiceServer(calls, echoService{})

	mux := http.NewServeMux()
	mux.Handle("/grpc.testing.TestService/", calls)
	mux.HandleFunc("/websocket", echoMessages)
	mux.HandleFunc("/upgrade", echoBytes)
	mux.HandleFunc("/events", sendEvents)
	mux.HandleFunc("/crowd", gather(crowd))
	mux.HandleFunc("/pipelined", func(http.ResponseWriter, *http.Request) { b.pipelined.Add(1) })
	mux.HandleFunc("/slow", func(_ http.ResponseWriter, r *http.Request) { wait(r, streamSeconds*time.Second) })
	mux.HandleFunc("/login", func(w http.ResponseWriter, r *http.Request) {
		if r.PostFormValue("password") != "right" {
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	mux.HandleFunc("/download", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, largeBody()) })
	mux.HandleFunc("/", describe)

	server := httptest.NewUnstartedServer(mux)
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	b.url = server.URL
	return b
}

func wait(r *http.Request, d time.Duration) {
	select {
	case <-time.After(d):
	case <-r.Context().Done():
	}
}

func largeBody() string { return strings.Repeat("0123456789", 4<<20) }

// readSlowly takes small pieces, for each of which HTTP/2 sends a window update.
func readSlowly(body io.Reader) string {
	var all strings.Builder
	_, _ = io.CopyBuffer(&all, struct{ io.Reader }{body}, make([]byte, 4096)) // The digest shows a body that broke off.
	return all.String()
}

func digest(body string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(body))) }

// describe answers with the body's digest, the request's trailers, and its headers that start with Echo.
func describe(w http.ResponseWriter, r *http.Request) {
	body := readSlowly(r.Body)
	maps.Copy(w.Header(), r.Header)
	maps.DeleteFunc(w.Header(), func(name string, _ []string) bool { return !strings.HasPrefix(name, "Echo") })
	w.Header().Set("Server", "backend")
	for name, values := range r.Trailer {
		w.Header()[http.TrailerPrefix+name] = values
	}
	if len(r.Trailer) > 0 {
		_ = http.NewResponseController(w).Flush() // so that the response has no length
	}
	fmt.Fprint(w, digest(body))
}

func sendEvents(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	for i := range streamSeconds + 1 {
		fmt.Fprintf(w, "data: %d\n\n", i)
		_ = http.NewResponseController(w).Flush()
		wait(r, time.Second)
	}
}

// gather answers only when n requests are open at once.
func gather(n int) http.HandlerFunc {
	var arrived atomic.Int32
	all := make(chan struct{})
	release := sync.OnceFunc(func() { close(all) })
	return func(_ http.ResponseWriter, r *http.Request) {
		if int(arrived.Add(1)) >= n {
			release()
		}
		select {
		case <-all:
		case <-r.Context().Done():
		}
	}
}

func echoMessages(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer conn.CloseNow() //nolint:errcheck // the client has gone
	conn.SetReadLimit(-1)
	for {
		kind, message, err := conn.Read(r.Context())
		if err != nil || conn.Write(r.Context(), kind, message) != nil {
			return
		}
	}
}

// echoBytes accepts an upgrade to any protocol.
func echoBytes(w http.ResponseWriter, r *http.Request) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	defer conn.Close()
	fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", r.Header.Get("Upgrade"))
	_, _ = io.Copy(conn, buffered)
}

type echoService struct {
	grpctest.UnimplementedTestServiceServer
}

func (echoService) EmptyCall(context.Context, *grpctest.Empty) (*grpctest.Empty, error) {
	return &grpctest.Empty{}, nil
}

// FullDuplexCall echoes each message, and ends with a status and a trailer of its own.
func (echoService) FullDuplexCall(stream grpctest.TestService_FullDuplexCallServer) error {
	for {
		request, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			stream.SetTrailer(metadata.Pairs("farewell", "goodbye"))
			return status.Error(codes.OutOfRange, "no more")
		} else if err != nil {
			return err
		}
		if err := stream.Send(&grpctest.StreamingOutputCallResponse{Payload: request.GetPayload()}); err != nil {
			return err
		}
	}
}

package harness

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"time"
)

// Password is the one password that the backend's login accepts.
const Password = "open-sesame"

// replyHeader carries a Reply from the client, through Envoy, to the backend.
const replyHeader = "X-Backend-Reply"

// A Reply tells the backend how to answer one request. Zero fields keep its usual answer.
type Reply struct {
	Status  int
	Delay   time.Duration // after the body has been read
	Header  Header
	Trailer Header // such as grpc-status; needs HTTP/2 on both sides
	Early   bool   // answer at once, without reading the body
	Abort   bool   // break the connection instead of answering
}

func (r Reply) addTo(header http.Header) error {
	if r.Status == 0 && r.Delay == 0 && r.Header == nil && r.Trailer == nil && !r.Early && !r.Abort {
		return nil
	}
	text, err := json.Marshal(r)
	header.Set(replyHeader, string(text))
	return err
}

// A Backend is the service behind Envoy. It speaks HTTP/1.1 and HTTP/2, and records what reaches it.
//
// It answers 200 with the body "ok", except that a POST to a path that contains "login", in any case,
// gets 401 unless its body contains Password.
type Backend struct {
	Addr string // 127.0.0.1:PORT

	mu       sync.Mutex
	received []*Received
	paused   bool
	handlers map[string]http.Handler
}

// Received is a request as the backend saw it.
type Received struct {
	Method   string
	Path     string // with any query, as sent
	Header   http.Header
	Trailer  http.Header
	Body     string // set when the body has ended or broken off
	Complete bool   // the whole body arrived; false for a request of which only the headers did
}

// NewBackend starts a backend, to be shared by several Envoys. It stops when the test ends.
func NewBackend(t TB) *Backend {
	b := &Backend{handlers: map[string]http.Handler{}}
	server := httptest.NewUnstartedServer(http.HandlerFunc(b.serve))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	b.Addr = server.Listener.Addr().String()
	return b
}

// Handle gives the requests for one exact path to a handler of the test's own. They are recorded without their bodies.
func (b *Backend) Handle(path string, handler http.HandlerFunc) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.handlers[path] = handler
}

// Received returns the requests whose path starts with prefix, in the order in which their headers arrived.
func (b *Backend) Received(prefix string) []Received {
	b.mu.Lock()
	defer b.mu.Unlock()
	var found []Received
	for _, request := range b.received {
		if strings.HasPrefix(request.Path, prefix) {
			found = append(found, *request)
		}
	}
	return found
}

// Completed returns how many requests whose path starts with prefix arrived with their whole body.
func (b *Backend) Completed(prefix string) int {
	n := 0
	for _, request := range b.Received(prefix) {
		if request.Complete {
			n++
		}
	}
	return n
}

// StopRecording keeps a long run from filling memory.
func (b *Backend) StopRecording() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.paused = true
}

func (b *Backend) serve(w http.ResponseWriter, r *http.Request) {
	record := &Received{Method: r.Method, Path: r.RequestURI, Header: r.Header}
	b.mu.Lock()
	if !b.paused {
		b.received = append(b.received, record)
	}
	handler := b.handlers[r.URL.Path]
	b.mu.Unlock()
	if handler != nil {
		handler.ServeHTTP(w, r)
		return
	}

	var reply Reply
	if err := json.Unmarshal([]byte(cmp.Or(r.Header.Get(replyHeader), "{}")), &reply); err != nil {
		http.Error(w, replyHeader+": "+err.Error(), http.StatusInternalServerError)
		return
	}
	if reply.Early {
		// Without this, net/http reads the rest of an HTTP/1.1 body before it answers.
		_ = http.NewResponseController(w).EnableFullDuplex()
		reply.write(w, r)
		return
	}

	body, err := io.ReadAll(r.Body)
	b.mu.Lock()
	record.Body, record.Trailer, record.Complete = string(body), r.Trailer, err == nil
	b.mu.Unlock()
	if r.Method == http.MethodPost && strings.Contains(strings.ToLower(r.URL.Path), "login") && !bytes.Contains(body, []byte(Password)) {
		reply.Status = cmp.Or(reply.Status, http.StatusUnauthorized)
	}
	reply.write(w, r)
}

func (r Reply) write(w http.ResponseWriter, request *http.Request) {
	if r.Delay > 0 {
		select {
		case <-time.After(r.Delay):
		case <-request.Context().Done():
		}
	}
	if r.Abort {
		panic(http.ErrAbortHandler)
	}
	r.Header.addTo(w.Header())
	for name, value := range r.Trailer {
		w.Header().Set(http.TrailerPrefix+name, value)
	}
	w.WriteHeader(cmp.Or(r.Status, http.StatusOK))
	_, _ = io.WriteString(w, "ok") // the client may be gone
}

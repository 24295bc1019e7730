package harness

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

// Header is a set of headers with one value each.
type Header map[string]string

// A Request is what a client sends. The zero value is GET /.
type Request struct {
	Method string // default GET, or POST with a body
	Path   string // with any query, sent exactly as written
	Host   string
	From   string // X-Forwarded-For: the client's address, unless Options.Direct
	Token  string // sent as a bearer token
	Header Header
	Repeat http.Header // for headers that are sent several times

	Body    string
	Stream  io.Reader // a body, by default of unknown length, in place of Body
	Length  int64     // declares the length of Stream
	Trailer Header    // needs Stream

	HTTP2 bool  // without TLS, by prior knowledge
	Reply Reply // what the backend should answer
}

// A Response is what the client got.
type Response struct {
	Status  int
	Header  http.Header
	Trailer http.Header
	Body    string
	Elapsed time.Duration
}

// Want fails the test unless the response has that status.
func (r Response) Want(t TB, status int) {
	t.Helper()
	if r.Status != status {
		t.Errorf("status %d, want %d; the body: %.200q", r.Status, status, r.Body)
	}
}

// WantHeader fails the test unless each header has exactly that one value. "" stands for an absent header.
func (r Response) WantHeader(t TB, want Header) {
	t.Helper()
	for name, value := range want {
		if got := r.Header.Values(name); len(got) > 1 || r.Header.Get(name) != value {
			t.Errorf("%s: %q, want %q", name, got, value)
		}
	}
}

// Login returns a JSON login for the path. The backend accepts it if the password is Password.
func Login(path, email, password string) Request {
	body, _ := json.Marshal(map[string]string{"email": email, "password": password}) // strings cannot fail
	return Request{Path: path, Header: Header{"Content-Type": "application/json"}, Body: string(body)}
}

// SentFrom returns the request with From set.
func (r Request) SentFrom(address string) Request {
	r.From = address
	return r
}

// WithReply returns the request with Reply set.
func (r Request) WithReply(reply Reply) Request {
	r.Reply = reply
	return r
}

var clientIPs atomic.Uint32

// NewClientIP returns an address for Request.From that this process has not used yet. Nothing is ever sent to it.
func NewClientIP() string {
	n := clientIPs.Add(1)
	return netip.AddrFrom4([4]byte{198, 18 + byte(n>>16), byte(n >> 8), byte(n)}).String()
}

func (r Request) build(ctx context.Context, addr string) (*http.Request, error) {
	body, method := r.Stream, http.MethodGet
	if r.Body != "" {
		body = strings.NewReader(r.Body)
	}
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, cmp.Or(r.Method, method), "http://"+addr, body)
	if err != nil {
		return nil, err
	}
	if err := setTarget(request.URL, cmp.Or(r.Path, "/")); err != nil {
		return nil, err
	}
	request.ContentLength = cmp.Or(r.Length, request.ContentLength)
	request.Host = cmp.Or(r.Host, addr)

	if r.From != "" {
		request.Header.Set("X-Forwarded-For", r.From)
	}
	if r.Token != "" {
		request.Header.Set("Authorization", "Bearer "+r.Token)
	}
	r.Header.addTo(request.Header)
	for name, values := range r.Repeat {
		for _, value := range values {
			request.Header.Add(name, value)
		}
	}
	if r.Trailer != nil {
		request.Trailer = http.Header{}
		r.Trailer.addTo(request.Trailer)
	}
	return request, r.Reply.addTo(request.Header)
}

// setTarget makes net/http send the path as it is, not tidied or escaped.
func setTarget(u *url.URL, target string) (err error) {
	if !strings.HasPrefix(target, "//") {
		u.Opaque = target
		return nil
	}
	// An opaque target that starts with two slashes would be sent as an absolute URL.
	u.RawPath, u.RawQuery, _ = strings.Cut(target, "?")
	u.Path, err = url.PathUnescape(u.RawPath)
	return err
}

func (h Header) addTo(header http.Header) {
	for name, value := range h {
		header.Add(name, value)
	}
}

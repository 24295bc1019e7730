package harness

import (
	"context"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

// A Client sends requests to one listener. It is safe for concurrent use, follows no redirect and decompresses nothing.
type Client struct {
	Addr string // 127.0.0.1:PORT

	http1, http2 *http.Transport
}

// NewClient returns a client for a listener that the harness did not start. Every Envoy has its own.
func NewClient(t TB, addr string) *Client {
	c := &Client{
		Addr:  addr,
		http1: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 512},
		http2: &http.Transport{DisableCompression: true, Protocols: new(http.Protocols)},
	}
	c.http2.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(c.CloseIdleConnections)
	return c
}

// CloseIdleConnections makes the next request open a new connection.
func (c *Client) CloseIdleConnections() {
	c.http1.CloseIdleConnections()
	c.http2.CloseIdleConnections()
}

// Send sends a request and reads the whole response. Cancelling ctx hangs up; a request that hangs ends in an error.
func (c *Client) Send(ctx context.Context, r Request) (Response, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	request, err := r.build(ctx, c.Addr)
	if err != nil {
		return Response{}, err
	}
	transport := c.http1
	if r.HTTP2 {
		transport = c.http2
	}
	start := time.Now()
	response, err := transport.RoundTrip(request)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Response{
		Status: response.StatusCode, Header: response.Header, Trailer: response.Trailer, Body: string(body), Elapsed: time.Since(start),
	}, err
}

// Do sends a request, and fails the test if there is no response.
func (c *Client) Do(t TB, r Request) Response {
	t.Helper()
	response, err := c.Send(context.Background(), r)
	if err != nil {
		t.Fatalf("request to %s: %v", r.Path, err)
	}
	return response
}

// Expect sends the request once for each wanted status, in turn, and returns the last response.
func (c *Client) Expect(t TB, r Request, want ...int) Response {
	t.Helper()
	var last Response
	got := make([]int, len(want))
	for i := range want {
		last = c.Do(t, r)
		got[i] = last.Status
	}
	if !slices.Equal(got, want) {
		t.Errorf("requests to %s: statuses %v, want %v; the last body: %.200q", r.Path, got, want, last.Body)
	}
	return last
}

// Dial opens a raw connection, which closes when the test ends and times out rather than hang.
func (c *Client) Dial(t TB) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", c.Addr)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	return conn
}

// A Sender is an Envoy or a Client.
type Sender interface {
	Send(ctx context.Context, r Request) (Response, error)
}

// Parallel sends the request n times at once, spread over the Envoys, and counts the statuses.
func Parallel(t TB, n int, r Request, envoys ...Sender) Tally {
	t.Helper()
	return Count(SendAll(t, slices.Repeat([]Request{r}, n), envoys...))
}

// SendAll sends the requests at once, spread over the Envoys, and returns their responses in the same order.
// A request without a response fails the test.
func SendAll(t TB, requests []Request, envoys ...Sender) []Response {
	t.Helper()
	responses, errs := make([]Response, len(requests)), make([]error, len(requests))
	var group sync.WaitGroup
	start := make(chan struct{})
	for i, r := range requests {
		group.Go(func() {
			<-start
			responses[i], errs[i] = envoys[i%len(envoys)].Send(context.Background(), r)
		})
	}
	close(start)
	group.Wait()
	errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil })
	if len(errs) > 0 {
		t.Fatalf("%d of %d requests got no response; the first: %v", len(errs), len(requests), errs[0])
	}
	return responses
}

// A Tally says how many responses had each status.
type Tally map[int]int

// Count returns the tally of the responses.
func Count(responses []Response) Tally {
	tally := Tally{}
	for _, response := range responses {
		tally[response.Status]++
	}
	return tally
}

// Want fails the test unless the tally is the wanted one.
func (got Tally) Want(t TB, want Tally) {
	t.Helper()
	if !maps.Equal(got, want) {
		t.Errorf("statuses %v, want %v", got, want)
	}
}

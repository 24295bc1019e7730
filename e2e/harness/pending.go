package harness

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
)

// A Pending is a request that has been sent, and whose response the test has not asked for yet.
type Pending struct {
	cancel   context.CancelFunc
	done     chan struct{}
	response Response
	err      error
}

// Begin sends a request without waiting. The client hangs up when the test ends, if not before.
func (c *Client) Begin(t TB, r Request) *Pending {
	ctx, cancel := context.WithCancel(context.Background())
	p := &Pending{cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.response, p.err = c.Send(ctx, r)
	}()
	t.Cleanup(p.HangUp)
	return p
}

// HangUp closes the request's connection, or resets its HTTP/2 stream.
func (p *Pending) HangUp() {
	p.cancel()
	<-p.done
}

// Want waits for the response, and fails the test unless it has that status.
func (p *Pending) Want(t TB, status int) Response {
	t.Helper()
	<-p.done
	check(t, p.err)
	p.response.Want(t, status)
	return p.response
}

// Stall makes the backend keep the requests for one exact path until release is called, and then answer them with status.
func (b *Backend) Stall(t TB, path string, status int) (release func()) {
	released := make(chan struct{})
	b.Handle(path, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		select {
		case <-released:
			w.WriteHeader(status)
		case <-r.Context().Done():
		}
	})
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	return release
}

// Await waits until the headers of n requests whose path starts with prefix have arrived.
func (b *Backend) Await(t TB, prefix string, n int) {
	t.Helper()
	Eventually(t, func() error {
		if got := len(b.Received(prefix)); got != n {
			return fmt.Errorf("the backend has seen %d requests for %s, want %d", got, prefix, n)
		}
		return nil
	})
}

// AwaitCompleted is Await for whole requests.
func (b *Backend) AwaitCompleted(t TB, prefix string, n int) {
	t.Helper()
	Eventually(t, func() error {
		if got := b.Completed(prefix); got != n {
			return fmt.Errorf("the backend has %d whole requests for %s, want %d", got, prefix, n)
		}
		return nil
	})
}

// AwaitStatus repeats the request until it gets that status, and returns that response.
func (c *Client) AwaitStatus(t TB, r Request, status int) (response Response) {
	t.Helper()
	Eventually(t, func() error {
		response = c.Do(t, r)
		if response.Status != status {
			return fmt.Errorf("request to %s: status %d, want %d", r.Path, response.Status, status)
		}
		return nil
	})
	return response
}

// AwaitOpenRequests waits until Envoy has exactly n active requests.
func (e *Envoy) AwaitOpenRequests(t TB, n int64) {
	t.Helper()
	Eventually(t, func() error {
		if got := e.Stat(t, "http.ingress.downstream_rq_active"); got != n {
			return fmt.Errorf("%d requests are open, want %d", got, n)
		}
		return nil
	})
}

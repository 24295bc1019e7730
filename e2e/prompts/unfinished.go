package prompts

import (
	"context"
	"io"
	"maps"
	"strings"
	"sync"

	"weir/e2e/harness"
)

// These stand for a status in the tally of a [Crowd].
const (
	Unanswered = 0
	BrokenOff  = -1
)

// A Crowd is requests whose bodies never end.
type Crowd struct {
	hangUp   context.CancelFunc
	requests sync.WaitGroup

	mu    sync.Mutex
	tally harness.Tally
}

// LeaveUnfinished sends the requests at once over HTTP/2, spread over the clients' connections.
// It returns when each has been answered or has sent all of its Body.
func LeaveUnfinished(ctx context.Context, requests []harness.Request, clients []*harness.Client) *Crowd {
	ctx, hangUp := context.WithCancel(ctx)
	c := &Crowd{hangUp: hangUp, tally: harness.Tally{Unanswered: len(requests)}}
	var sending sync.WaitGroup
	for i, request := range requests {
		sending.Add(1)
		body := &endlessBody{start: strings.NewReader(request.Body), onSilence: sync.OnceFunc(sending.Done)}
		body.open, body.close = context.WithCancel(ctx)
		request.Body, request.Stream, request.HTTP2 = "", body, true
		c.requests.Go(func() {
			defer body.onSilence()
			response, _ := clients[i%len(clients)].Send(ctx, request)
			c.count(response.Status)
		})
	}
	sending.Wait()
	return c
}

func (c *Crowd) count(status int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if status == 0 {
		status = BrokenOff
	}
	c.tally[Unanswered]--
	c.tally[status]++
}

// AwaitAnswers waits until the proxy has ended every request, or the clients have lost patience.
func (c *Crowd) AwaitAnswers() { c.requests.Wait() }

// HangUp ends the requests, and returns what they had been answered until then.
func (c *Crowd) HangUp() harness.Tally {
	c.mu.Lock()
	tally := maps.Clone(c.tally)
	c.mu.Unlock()
	c.hangUp()
	c.requests.Wait()
	maps.DeleteFunc(tally, func(_, n int) bool { return n == 0 })
	return tally
}

// An endlessBody is silent after its start, until it is closed.
type endlessBody struct {
	start     io.Reader
	onSilence func()
	open      context.Context
	close     context.CancelFunc
}

func (b *endlessBody) Read(p []byte) (int, error) {
	if n, _ := b.start.Read(p); n > 0 {
		return n, nil
	}
	b.onSilence()
	<-b.open.Done()
	return 0, b.open.Err()
}

func (b *endlessBody) Close() error {
	b.close()
	return nil
}

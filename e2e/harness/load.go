package harness

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

const (
	loadClients = 8
	// loadPause is the pause between a client's requests. It leaves most of a small machine's CPU to the servers.
	loadPause = 10 * time.Millisecond
)

// A Load is a few clients that each repeat a request, while the test does something else.
type Load struct {
	stop func()

	mu       sync.Mutex
	tally    Tally
	finished int
	err      error
}

// StartLoad spreads the clients over the Envoys. They stop when the test ends, if not before.
func StartLoad(t TB, r Request, envoys ...Sender) *Load {
	stopping, stop := context.WithCancel(context.Background())
	var clients sync.WaitGroup
	l := &Load{tally: Tally{}, stop: func() { stop(); clients.Wait() }}
	for i := range loadClients {
		clients.Go(func() {
			for ; stopping.Err() == nil; time.Sleep(loadPause) {
				l.record(envoys[i%len(envoys)].Send(context.Background(), r))
			}
		})
	}
	t.Cleanup(l.stop)
	return l
}

func (l *Load) record(response Response, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.finished++
	if err == nil {
		l.tally[response.Status]++
	} else if l.err == nil {
		l.err = err
	}
}

func (l *Load) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.finished
}

// Await waits until n more requests have ended.
func (l *Load) Await(t TB, n int) {
	t.Helper()
	target := l.count() + n
	Eventually(t, func() error {
		if l.count() < target {
			return errors.New("the load has stalled")
		}
		return nil
	})
}

// Stop lets the open requests end, and returns the statuses of all. A request that hung or broke off fails the test.
func (l *Load) Stop(t TB) Tally {
	t.Helper()
	if l.stop(); l.err != nil {
		check(t, fmt.Errorf("a request under load got no response: %w", l.err))
	}
	return l.tally
}

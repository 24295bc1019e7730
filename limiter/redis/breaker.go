package redis

import (
	"errors"
	"strconv"

	"weir/limiter"
)

const (
	// failuresToOpen is how many callouts must fail, one after another, before requests stop waiting.
	failuresToOpen = 3
	firstProbe     = 100 * limiter.Millisecond
	probeInterval  = limiter.Second
)

// health is the state that was last reported to the observer.
type health uint8

const (
	unreported health = iota
	up
	down
)

// A breaker stops requests from waiting for a store that keeps failing.
type breaker struct {
	failures    int
	lastFailure uint64 // the newest callout that was in flight at the last failure
	health      health
	// readOnly means that Redis answers but refuses writes. Requests are still sent,
	// because it can still refuse those over a limit.
	readOnly  bool
	probing   bool
	nextProbe limiter.Instant
	probes    int
}

func (b *breaker) isOpen() bool { return b.failures >= failuresToOpen }

// succeeded notes that Redis answered. Only the answer to a probe proves that writes work.
func (s *Store) succeeded(isProbe bool) {
	b := &s.breaker
	b.failures, b.readOnly = 0, b.readOnly && !isProbe
	if b.health != up && !b.readOnly {
		b.health = up
		s.options.Observer.StoreUp()
	}
}

// failed notes that a batch's callout failed.
func (s *Store) failed(sent *batch, cause error, now limiter.Instant) {
	b := &s.breaker
	s.reportFailure(sent, cause)
	if sent.callout <= b.lastFailure {
		return // Callouts that were in flight together count as one failure.
	}
	s.isNear = false // It may come back somewhere else.
	wasOpen := b.isOpen()
	b.failures, b.lastFailure = b.failures+1, s.callouts
	if errors.Is(cause, ErrNoRoute) {
		b.failures = max(b.failures, failuresToOpen)
	}
	b.nextProbe = now.Add(firstProbe)
	switch {
	case wasOpen:
		b.nextProbe = now.Add(probeInterval)
	case b.isOpen():
		s.reportDown(cause)
	}
}

// refusedWrite notes that Redis answered, but could not count.
func (s *Store) refusedWrite(sent *batch, cause error, now limiter.Instant) {
	b := &s.breaker
	s.reportFailure(sent, cause)
	if !b.readOnly {
		b.nextProbe = now.Add(firstProbe)
	}
	b.failures, b.readOnly = 0, true
	s.reportDown(cause)
}

func (s *Store) reportFailure(sent *batch, cause error) {
	s.options.Observer.CalloutFailed()
	if sent.isProbe && s.breaker.health == down && s.options.StillDown != nil {
		s.options.StillDown(cause)
	}
}

func (s *Store) reportDown(cause error) {
	if s.breaker.health != down {
		s.breaker.health = down
		s.options.Observer.StoreDown(cause)
	}
}

// probe tests a failing store with a write, so that no request has to wait to find out.
func (s *Store) probe(now limiter.Instant) {
	b := &s.breaker
	if b.failures == 0 && !b.readOnly || b.probing || !isDue(b.nextProbe, now, probeInterval) {
		return
	}
	b.probing, b.nextProbe = true, now.Add(probeInterval)
	b.probes++
	// The key varies, so that one dead master cannot keep a whole Cluster out of use.
	key := limiter.Key(nil).AppendCounter("!probe").AppendPart("route", strconv.Itoa(b.probes%16))
	batch := s.newBatch()
	batch.isProbe, batch.withSource = true, true
	batch.calls = appendCall(batch.calls, &limiter.Op{Kind: limiter.Take, Key: key, Cost: 1, Quotas: probeQuotas})
	batch.deadline = now.Add(s.options.Timeout)
	s.send(batch, now)
}

var probeQuotas = []limiter.Quota{
	{Algorithm: limiter.AnchoredWindow, Count: limiter.MaxCount, Capacity: limiter.MaxCount, Window: limiter.Second},
}

// isDue reports whether the time has come, or is so far ahead that the clock must have stepped back.
func isDue(when, now limiter.Instant, longestWait limiter.Duration) bool {
	return now >= when || when.Sub(now) > longestWait
}

// Package redis is the store that a fleet shares. It collects a worker's ops into batches, and sends each
// batch as one HTTP callout. A Lua script applies them, using Redis's clock.
package redis

import (
	"errors"
	"math/rand"
	"slices"

	"weir/limiter"
)

const (
	// MaxWaiting bounds the requests that wait for Redis on one worker. More fail at once.
	MaxWaiting = 10_000
	// maxBatch bounds a callout's calls, which Redis runs without a pause.
	maxBatch = 256
	// maxCallouts bounds the callouts that requests are waiting for.
	maxCallouts = 32
	// New calls are collected for this long while an earlier callout is in flight; see gatherTime.
	shortGather, longGather = 2 * limiter.Millisecond, 10 * limiter.Millisecond
	// minCalloutTimeout keeps a callout open after its requests have stopped waiting,
	// so that the slots that it reserved can still be freed.
	minCalloutTimeout = limiter.Second
)

var errTimeout = errors.New("no reply within the timeout")

// An Observer is told about the store's health and latency.
type Observer interface {
	// StoreDown and StoreUp mark when the store stops and starts to count. StoreUp also marks the first success.
	StoreDown(cause error)
	StoreUp()
	CalloutFailed()
	CalloutAnswered(latency limiter.Duration)
}

// Options describe a Store.
type Options struct {
	Layout    Layout
	Wire      Wire
	Transport Transport
	Observer  Observer
	// Timeout is the longest that a request waits, its time in the queue included. A stall of the owner's counts only in part.
	Timeout limiter.Duration
	// Wake asks the owner to call Flush soon, but not from within Wake.
	Wake func()
	// StillDown, if set, is called for each probe that fails between the Observer's StoreDown and StoreUp.
	StillDown func(cause error)
	// Sharded says that keys may be on different servers, so that a script call must not mix records.
	// A Cluster need not be declared, since it rejects the first call that does.
	Sharded bool
	// Script is RecordScript("") if nil.
	Script *Script
}

// A Store is one worker's client. It implements limiter.Store. Its owner calls
// Flush when woken, and Tick every few milliseconds unless it is Idle.
type Store struct {
	options Options
	breaker breaker

	// Settlements are sent before takes, which may need the capacity that they free.
	settlements []call
	retries     retries
	queued      []*batch
	inFlight    []*batch
	spare       []*batch
	waiting     int
	awake       bool
	paused      bool
	sharded     bool
	// isNear means that Redis has answered within shortGather since it last failed.
	isNear bool

	callouts   uint64
	lastTicket limiter.Ticket
	lastSent   limiter.Instant
	lastTick   limiter.Instant
	refusals   map[string]*refusal
	lastPruned limiter.Instant
	encoder    encoder
}

// New returns a Store. It sends nothing until it is used.
func New(options Options) *Store {
	if options.Script == nil {
		options.Script = RecordScript("")
	}
	// Tickets count up from a random start, so that two workers almost never use the same one.
	return &Store{options: options, sharded: options.Sharded, refusals: map[string]*refusal{}, lastTicket: limiter.Ticket(rand.Int63n(1 << 52))}
}

// Take implements limiter.Store.
func (s *Store) Take(checks []limiter.Check, now limiter.Instant, waiter limiter.Waiter) bool {
	for i := range checks {
		if checks[i].State == limiter.Pending && len(s.refusals) > 0 {
			s.answerFromCache(&checks[i], now)
		}
	}
	refused := limiter.AnyRefuses(checks)
	unavailable := s.breaker.isOpen() || s.waiting >= MaxWaiting

	var b *batch
	for i := range checks {
		switch c := &checks[i]; {
		case c.State != limiter.Pending:
		case refused && limiter.MaySkip(checks, i):
			c.State = limiter.Skipped
		case unavailable:
			c.State = limiter.Failed
		default:
			if b == nil {
				b = s.openBatch(now)
				b.requests = append(b.requests, request{checks: checks, waiter: waiter})
				s.waiting++
			}
			b.requests[len(b.requests)-1].unanswered++
			if c.Op.Hold > 0 && c.Op.Cost > 0 && !c.Op.IsConcurrency() && !c.Unreserved {
				s.lastTicket++
				c.Op.Ticket = s.lastTicket
				s.retryFor(c.Op.Key)
			}
			b.addTake(&c.Op, i)
		}
	}
	if b != nil {
		s.wake(now)
	}
	return b == nil
}

// openBatch returns the batch that is collecting calls.
func (s *Store) openBatch(now limiter.Instant) *batch {
	if n := len(s.queued); n > 0 {
		// A batch has one deadline, so a request joins it only while most of the timeout is left.
		if b := s.queued[n-1]; len(b.calls) < maxBatch && b.deadline.Sub(now) > s.options.Timeout*3/4 {
			return b
		}
	}
	b := s.newBatch()
	b.deadline = now.Add(s.options.Timeout)
	s.queued = append(s.queued, b)
	return b
}

// wake asks for a Flush, unless a callout's reply or the next Tick will cause one soon enough.
func (s *Store) wake(now limiter.Instant) {
	if !s.awake && !s.breaker.isOpen() && s.maySend(now) {
		s.awake = true
		s.options.Wake()
	}
}

func (s *Store) maySend(now limiter.Instant) bool {
	awaited := 0
	for _, b := range s.inFlight {
		if !b.late {
			awaited++
		}
	}
	if awaited == 0 {
		return true
	}
	gather := s.gatherTime()
	return awaited < maxCallouts && isDue(s.lastSent.Add(gather), now, gather)
}

// gatherTime is short if an answer may be slow for Redis's distance or its work, which a second callout can overlap.
// A slow answer to light work from a Redis that is near means that the worker is busy, and more callouts only add to that.
func (s *Store) gatherTime() limiter.Duration {
	if !s.isNear || slices.ContainsFunc(s.inFlight, func(b *batch) bool { return b.isHeavy }) {
		return shortGather
	}
	return min(max(s.options.Timeout/10, shortGather), longGather)
}

// SetPaused keeps Flush from sending. The owner pauses the store until it has
// acted on the answers that it already has.
func (s *Store) SetPaused(paused bool) { s.paused = paused }

// Flush sends the queued calls.
func (s *Store) Flush(now limiter.Instant) {
	s.awake = false
	if s.paused || !s.maySend(now) {
		return
	}
	for range maxCallouts / 4 {
		if s.breaker.isOpen() || len(s.queued)+len(s.settlements) == 0 {
			break
		}
		s.send(s.nextBatch(now), now)
	}
	for s.breaker.isOpen() && len(s.queued) > 0 {
		b := s.popQueued()
		s.failUnanswered(b, now)
		s.recycle(b)
	}
}

// nextBatch returns the oldest queued batch, with settlements added at its end.
func (s *Store) nextBatch(now limiter.Instant) *batch {
	if len(s.queued) == 0 {
		s.openBatch(now)
	}
	b := s.popQueued()
	b.calls, s.settlements = moveCalls(b.calls, s.settlements, min(len(s.settlements), maxBatch))
	return b
}

func (s *Store) popQueued() *batch {
	b := s.queued[0]
	s.queued = append(s.queued[:0], s.queued[1:]...)
	return b
}

// Tick fails the requests that have timed out, and runs any retries and probes that are due.
func (s *Store) Tick(now limiter.Instant) {
	s.excuseStall(s.inFlight, now)
	s.excuseStall(s.queued, now)
	s.lastTick = now

	for _, b := range s.inFlight {
		if !b.late && isDue(b.deadline, now, s.options.Timeout) {
			s.refundBatchReservations(b)
			s.failUnanswered(b, now)
			s.failed(b, errTimeout, now)
		}
	}
	for len(s.queued) > 0 && isDue(s.queued[0].deadline, now, s.options.Timeout) {
		b := s.popQueued()
		s.failUnanswered(b, now)
		s.recycle(b)
	}
	if isDue(s.lastPruned.Add(refusalCacheTime/10), now, refusalCacheTime) {
		s.lastPruned = now
		s.dropExpiredRefusals(now)
	}
	s.retryDue(now)
	s.probe(now)
	s.Flush(now)
}

// excuseStall moves the deadlines on after a tick that is far too late. The worker was busy, as with a large body,
// and could neither send nor receive. If that time counted against Redis, a client could cause a timeout at will.
func (s *Store) excuseStall(batches []*batch, now limiter.Instant) {
	longestGap := max(s.options.Timeout/4, 2*limiter.Millisecond)
	for _, b := range batches {
		since := max(s.lastTick, b.deadline.Add(-s.options.Timeout))
		b.deadline = b.deadline.Add(max(now.Sub(since)-longestGap, 0))
	}
}

// refundBatchReservations refunds what a batch may have reserved, without waiting for its late reply.
func (s *Store) refundBatchReservations(b *batch) {
	for i := range b.calls {
		if c := &b.calls[i]; c.op.Kind == limiter.Take && !c.answered {
			s.refundReservation(&c.op, &Answer{})
		}
	}
}

// Idle reports whether nothing is waiting for Redis, or is about to be sent to it.
func (s *Store) Idle() bool {
	if s.paused {
		return false
	}
	if s.breaker.isOpen() {
		return s.waiting == 0 && !s.breaker.probing
	}
	return len(s.queued)+len(s.inFlight)+len(s.settlements) == 0
}

// failUnanswered fails a batch's unanswered checks, and resumes the requests that wait for it.
func (s *Store) failUnanswered(b *batch, now limiter.Instant) {
	b.late = true
	if b.isProbe {
		s.breaker.probing = false
	}
	for i := range b.requests {
		r := &b.requests[i]
		if r.waiter == nil {
			continue
		}
		for j := range r.checks {
			if r.checks[j].State == limiter.Pending {
				r.checks[j].State = limiter.Failed
			}
		}
		s.resume(r, now)
	}
}

func (s *Store) resume(r *request, now limiter.Instant) {
	waiter := r.waiter
	*r = request{}
	s.waiting--
	waiter.StoreAnswered(now)
}

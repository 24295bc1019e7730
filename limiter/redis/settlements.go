package redis

import (
	"bytes"

	"weir/limiter"
)

const (
	// maxSettlements bounds the refunds, resets and blocks that are queued during an outage.
	maxSettlements = 10_000
	// maxRetries bounds the retries of one settlement. None is retried while the store is down.
	maxRetries = 1000
	// The time between tries doubles from firstRetry to slowestRetry.
	firstRetry   = 100 * limiter.Millisecond
	slowestRetry = limiter.Second
)

// retries is the settlements that failed, and wait to be sent again.
type retries struct {
	calls    []call
	due      limiter.Instant
	interval limiter.Duration
}

// Settle implements limiter.Store.
func (s *Store) Settle(op *limiter.Op, now limiter.Instant) {
	s.forgetRefusal(op.Key)
	s.wake(s.queueSettlement(op, 1), now)
}

// Unsettled returns how many refunds, resets and blocks have yet to be sent.
func (s *Store) Unsettled() (n int) {
	for _, sh := range s.shards {
		n += len(sh.settlements) + len(sh.retries.calls)
	}
	return n
}

// queueSettlement returns the shard that the op is for.
func (s *Store) queueSettlement(op *limiter.Op, times int) *shard {
	sh := s.shardOf(op.Key)
	if len(sh.settlements) >= maxSettlements {
		s.options.Observer.CalloutFailed()
		return sh
	}
	sh.settlements = appendCall(sh.settlements, op)
	sh.settlements[len(sh.settlements)-1].times = times
	return sh
}

// refundBatchReservations refunds what a batch may have reserved, without waiting for its late reply.
func (s *Store) refundBatchReservations(b *batch) {
	for i := range b.calls {
		if c := &b.calls[i]; c.op.Kind == limiter.Take && !c.answered {
			s.refundReservation(&c.op, &Answer{})
		}
	}
}

// refundReservation refunds what a Take may have reserved for requests that
// stopped waiting for it. A reservation with a ticket can always be refunded. Any
// other can be refunded only if Redis has said when it was made.
func (s *Store) refundReservation(take *limiter.Op, answer *Answer) {
	op := *take
	op.Kind = limiter.Refund
	switch {
	case op.Ticket != 0:
	case op.Hold > 0 && answer.Granted.Taken:
		op.At, op.Cost = answer.Granted.At, op.Cost*int64(answer.Admitted)
	default:
		return
	}
	s.queueSettlement(&op, 1)
}

// retryOrRefund handles a call that failed, and may or may not have run.
func (s *Store) retryOrRefund(c *call, cause error) {
	switch isTake := c.op.Kind == limiter.Take; {
	case isTake && didNotRun(cause):
	case isTake:
		s.refundReservation(&c.op, &Answer{})
	case didNotRun(cause), c.op.Kind == limiter.Block: // Repeating a block does no harm.
		s.retryLater(c)
	case c.op.Ticket != 0:
		c.op.At = 0 // With no time, the op takes effect only if Redis still has its ticket.
		s.retryLater(c)
	default:
		// The op may have run, and a second refund would admit too much.
	}
}

func (s *Store) retryLater(c *call) {
	r := &s.shardOf(c.op.Key).retries
	if c.answered || c.op.Kind == limiter.Take || c.retries == maxRetries || len(r.calls) == maxSettlements {
		return
	}
	r.calls = appendCall(r.calls, &c.op)
	retry := &r.calls[len(r.calls)-1]
	retry.times, retry.retries = c.times, c.retries+1
}

// retryDue queues the failed settlements again, if it is time.
func (sh *shard) retryDue(now limiter.Instant) {
	r := &sh.retries
	switch {
	case sh.isDown() || !isDue(r.due, now, slowestRetry):
	case len(r.calls) == 0:
		r.interval = 0
	default:
		r.interval = min(max(2*r.interval, firstRetry), slowestRetry)
		r.due = now.Add(r.interval)
		sh.settlements, r.calls = moveCalls(sh.settlements, r.calls, len(r.calls))
	}
}

// retryFor queues a key's failed settlements at once, so that their refunds arrive before the key's next Take.
func (sh *shard) retryFor(key limiter.Key) {
	calls, found := sh.retries.calls, 0
	for i := range calls {
		if bytes.Equal(calls[i].op.Key, key) {
			calls[found], calls[i] = calls[i], calls[found]
			found++
		}
	}
	if found > 0 {
		sh.settlements, sh.retries.calls = moveCalls(sh.settlements, calls, found)
	}
}

package redis

import (
	"slices"
	"unsafe"

	"weir/limiter"
)

// A call is one op for the script. Requests with identical ops share one call.
type call struct {
	op     limiter.Op // its key is a copy that the call owns
	times  int
	claims []claim
	// overdue has taken the place of claims, if those have timed out.
	overdue  []*limiter.Overdue
	reach    reach
	receipt  receipt
	retries  int
	answered bool
	// isInDoubt means that the call may have run, though no answer has said so.
	isInDoubt bool
	// isBare means that the call goes without its receipt, because its slot is moving.
	isBare bool
	// isFirstTake means that the batch has no earlier Take for the key.
	isFirstTake bool
}

func (c *call) hasReceipt() bool { return c.receipt.use != noReceipt && !c.isBare }

// isLight reports whether an op is of the kind that the script's shortcut serves.
func isLight(op *limiter.Op) bool {
	changesCount := op.Kind == limiter.Take && op.Cost > 0 || op.Kind == limiter.Correct
	return changesCount && !op.DryRun && !op.NotesLimit && UsesCountsKey(op) && len(op.Quotas) == 1 && hasShortForm(op.Quotas[0])
}

// A batch is the calls that travel in one callout.
type batch struct {
	shard *shard
	calls []call
	// lastTake maps a key to the index of its latest Take.
	lastTake map[string]int
	// order lists the calls that were last sent, in the order of their answers.
	order []int

	callout uint64
	sent    limiter.Instant
	// silence is the time since it was queued, or since Redis last answered a batch that was ahead of it.
	silence    Stopwatch
	withSource bool
	isProbe    bool
	// isAlone means that it has one record of a pool, and does not hold back the next batch.
	isAlone bool
	// isHeavy means that some call is not light.
	isHeavy bool
	// apart means that each call was sent as a command of its own.
	apart bool
	// late means that the requests no longer wait, and the answers are used only to clean up.
	late bool
}

func (s *Store) newBatch(sh *shard, silence Stopwatch) (b *batch) {
	if n := len(s.spareBatches); n > 0 {
		b, s.spareBatches = s.spareBatches[n-1], s.spareBatches[:n-1]
	} else {
		b = &batch{lastTake: map[string]int{}}
	}
	b.shard, b.silence = sh, silence
	return b
}

// finish fails whatever a batch has left unanswered, and keeps its memory for another.
func (s *Store) finish(b *batch, now limiter.Instant) {
	s.failUnanswered(b, now)
	for i := range b.calls {
		s.receipts.close(&b.calls[i].receipt)
	}
	clear(b.lastTake)
	*b = batch{calls: b.calls[:0], lastTake: b.lastTake, order: b.order[:0]}
	if len(s.spareBatches) < 4*len(s.shards) {
		s.spareBatches = append(s.spareBatches, b)
	}
}

// failUnanswered fails the checks that wait for a batch.
func (s *Store) failUnanswered(b *batch, now limiter.Instant) {
	b.late = true
	for i := range b.calls {
		s.failClaims(&b.calls[i], now)
	}
}

// appendCall appends a call, reusing the memory of an earlier one.
func appendCall(calls []call, op *limiter.Op) []call {
	calls = slices.Grow(calls, 1)[:len(calls)+1]
	c := &calls[len(calls)-1]
	key := c.op.Key[:0]
	*c = call{op: *op, times: 1, claims: c.claims[:0]}
	c.op.Key = append(key, op.Key...) //nolint:gocritic // key is this field's old memory.
	if !UsesCountsKey(op) {
		c.reach = hashOnly
	}
	return calls
}

// moveCalls moves the first n calls of from to the end of to. Swapping leaves each call's memory with one owner.
func moveCalls(to, from []call, n int) (longer, shorter []call) {
	start := len(to)
	to = slices.Grow(to, n)[:start+n]
	for i := range n {
		to[start+i], from[i] = from[i], to[start+i]
	}
	if len(from) > 4*maxBatch {
		return to, from[n:] // A backlog is too long to move up for every batch.
	}
	for i := n; i < len(from); i++ {
		from[i-n], from[i] = from[i], from[i-n]
	}
	return to, from[:len(from)-n]
}

// addTake adds a call for a check, or attaches the check to an identical call. If the op reserves, it gets its ticket here.
func (s *Store) addTake(b *batch, claim claim) {
	check := &claim.request.checks[claim.check]
	op := &check.Op
	reserves := op.Hold > 0 && op.Cost > 0 && !check.Unreserved
	op.Ticket = 0
	i, hasTake := b.lastTake[string(op.Key)]
	if hasTake && canShare(&b.calls[i], op, reserves) {
		c := &b.calls[i]
		if reserves {
			op.Ticket = c.op.Ticket + limiter.Ticket(c.times)
		}
		c.times, c.claims = c.times+1, append(c.claims, claim)
		return
	}

	b.calls = appendCall(b.calls, op)
	c := &b.calls[len(b.calls)-1]
	c.claims, c.isFirstTake = append(c.claims, claim), !hasTake
	if reserves {
		s.lastTicket += ticketsPerCall
		op.Ticket, c.op.Ticket, c.receipt.use = s.lastTicket, s.lastTicket, checkReceipt
		b.shard.retryFor(op.Key)
	}
	// The string shares the key's memory, which is safe because the map is cleared before that memory is reused.
	b.lastTake[unsafe.String(&c.op.Key[0], len(c.op.Key))] = len(b.calls) - 1
}

// ticketsPerCall bounds the slots that share a call. Their tickets count up from the call's.
const ticketsPerCall = 256

func canShare(c *call, b *limiter.Op, reserves bool) bool {
	a := &c.op
	if reserves != (a.Ticket != 0) || reserves && (!b.IsConcurrency() || c.times == ticketsPerCall) {
		return false
	}
	return a.Cost == b.Cost && a.Hold == b.Hold && a.Spelling == b.Spelling && a.Terms == b.Terms &&
		a.CountRefused == b.CountRefused && a.DryRun == b.DryRun && a.CatchUp == b.CatchUp &&
		a.Patience == 0 && b.Patience == 0 && a.WaitsIfBusy == b.WaitsIfBusy && a.NotesLimit == b.NotesLimit &&
		slices.Equal(a.Quotas, b.Quotas) && slices.Equal(a.Penalty.Steps, b.Penalty.Steps)
}

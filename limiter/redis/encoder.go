package redis

import (
	"bytes"
	"strconv"

	"weir/limiter"
)

// A reach says which of its record's keys a call names.
type reach uint8

// A Cluster rejects a call for two keys while it moves their slot. The call then tries each alone, in this order.
const (
	bothKeys reach = iota
	countsOnly
	hashOnly
)

// countsOnlyArgument tells the script that its one key is a counts key.
var countsOnlyArgument = []byte("counts only")

// maxSearches bounds how many of a batch's ops look through it for their equals.
const maxSearches = 16

// An encoder has the buffers in which callouts are written.
type encoder struct {
	wire       Wire
	body, text []byte
	// ops has the packed op of each of a batch's calls, until that call has its place in the order.
	ops [][]byte
	// The keys and the arguments of the command that is being written.
	hashes, counts, arguments [][]byte
	command                   [][]byte
	// receipts has those of the command's calls, which are all in one ledger.
	receipts    []byte
	ledger      ledger
	receiptLife limiter.Duration
}

// encode writes a batch's unanswered calls, settlements before takes: all in one command, or one in each if Redis is sharded.
func (s *Store) encode(b *batch, wire Wire) []byte {
	e := &s.encoder
	e.wire = wire
	e.body, e.text, e.ops, b.order = e.body[:0], e.text[:0], e.ops[:0], b.order[:0]
	b.apart = s.sharded && s.options.Wire.Pipelines()
	reach := hashOnly
	for i := range b.calls {
		var op []byte
		if c := &b.calls[i]; !c.answered {
			op, reach = e.keep(AppendOp(e.text, &c.op, c.times)), min(reach, c.reach)
			b.isHeavy = b.isHeavy || !isLight(&c.op)
		}
		e.ops = append(e.ops, op)
	}

	searches := maxSearches
	for _, takes := range [...]bool{false, true} {
		for i, op := range e.ops {
			c := &b.calls[i]
			if op == nil || takes != (c.op.Kind == limiter.Take) {
				continue
			}
			e.arguments = append(e.arguments, op)
			s.addRecord(b, i)
			switch {
			case b.apart:
				s.endCommand(b, c.reach)
			case takes && c.op.Ticket == 0 && searches > 0:
				searches--
				s.addRun(b, i, op)
			}
		}
	}
	if !b.apart {
		s.endCommand(b, reach)
	}
	return e.body
}

// addRecord adds the keys of a call to the command.
func (s *Store) addRecord(b *batch, call int) {
	e, layout := &s.encoder, s.options.Layout
	hash := e.keep(s.appendName(e.text, b.calls[call].op.Key))
	e.hashes, e.counts = append(e.hashes, hash), append(e.counts, e.keep(layout.AppendCountsKey(e.text, hash)))
	e.ops[call], b.order = nil, append(b.order, call)
	if c := &b.calls[call]; c.hasReceipt() {
		if e.ledger = 0; b.apart {
			e.ledger = s.ledgerBeside(hash)
		}
		s.receipts.issue(&c.receipt, e.ledger)
		e.receipts = appendReceipt(e.receipts, len(e.hashes), c.receipt)
		e.receiptLife = max(e.receiptLife, receiptLife(&c.op))
	}
}

// addRun brings forward the later takes that have the same op as the given one, since the script serves a run for much less.
// Only a record's first take may move, so that each record has its ops in order, and comes once in a run.
func (s *Store) addRun(b *batch, first int, op []byte) {
	e, length := &s.encoder, int64(1)
	for i := first + 1; i < len(b.calls); i++ {
		if b.calls[i].isFirstTake && bytes.Equal(e.ops[i], op) {
			s.addRecord(b, i)
			length++
		}
	}
	if length > 1 {
		e.arguments = append(e.arguments, e.keep(strconv.AppendInt(e.text, length, 10)))
	}
}

// endCommand writes the command, with the keys that are in reach, and starts another.
func (s *Store) endCommand(b *batch, reach reach) {
	e := &s.encoder
	switch reach {
	case bothKeys:
	case countsOnly:
		e.hashes, e.arguments = e.hashes[:0], append(e.arguments, countsOnlyArgument)
	case hashOnly:
		e.counts = e.counts[:0]
	}
	if len(e.receipts) > 0 {
		e.counts = append(e.counts, e.keep(s.options.Layout.appendLedgerKey(e.text, e.ledger)))
		e.arguments = append(e.arguments, e.keep(append(s.receipts.appendHead(e.text, e.ledger, e.receiptLife), e.receipts...)))
		e.receiptLife = 0
	}
	name, script := s.options.Script.invocation(b.withSource)
	e.command = append(e.command[:0], name, script, e.keep(strconv.AppendInt(e.text, int64(len(e.hashes)+len(e.counts)), 10)))
	e.command = append(append(append(e.command, e.hashes...), e.counts...), e.arguments...)
	e.body = e.wire.AppendCommand(e.body, e.command...)
	e.hashes, e.counts, e.arguments, e.receipts = e.hashes[:0], e.counts[:0], e.arguments[:0], e.receipts[:0]
}

// keep takes e.text with something appended, and returns that.
func (e *encoder) keep(longer []byte) []byte {
	added := longer[len(e.text):]
	e.text = longer
	return added
}

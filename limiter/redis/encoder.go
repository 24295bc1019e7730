package redis

import (
	"bytes"
	"slices"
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

// An encoder has the buffers in which callouts are written.
type encoder struct {
	body, text          []byte
	hashes, counts, ops [][]byte
	args                [][]byte
	// order lists the calls of the batch that was last written, in their order in the body.
	order []int
}

// inOrder lists a batch's unanswered calls: settlements, then takes.
func (e *encoder) inOrder(b *batch) []int {
	e.order = e.order[:0]
	for _, takes := range [...]bool{false, true} {
		for i := range b.calls {
			if c := &b.calls[i]; !c.answered && takes == (c.op.Kind == limiter.Take) {
				e.order = append(e.order, i)
			}
		}
	}
	return e.order
}

// encode writes a batch's unanswered calls: all in one command, or one in each if Redis is sharded.
func (s *Store) encode(b *batch) []byte {
	e, layout := &s.encoder, s.options.Layout
	e.body, e.text, e.hashes, e.counts, e.ops = e.body[:0], e.text[:0], e.hashes[:0], e.counts[:0], e.ops[:0]
	anyCounts := false
	for _, i := range e.inOrder(b) {
		c := &b.calls[i]
		hash := e.keep(layout.AppendRecordKey(e.text, c.op.Key))
		e.hashes = append(e.hashes, hash)
		e.counts = append(e.counts, e.keep(layout.AppendCountsKey(e.text, hash)))
		e.ops = append(e.ops, e.keep(AppendOp(e.text, &c.op, c.times)))
		anyCounts, b.isHeavy = anyCounts || c.reach == bothKeys, b.isHeavy || !isLight(&c.op)
	}

	b.apart = s.sharded && s.options.Wire.Pipelines()
	if !b.apart {
		if !anyCounts {
			e.counts = e.counts[:0]
		}
		e.abbreviateOps()
		s.appendCommand(b, e.hashes, e.counts, e.ops...)
		return e.body
	}
	for n, i := range e.order {
		switch hash, counts := e.hashes[n:n+1], e.counts[n:n+1]; b.calls[i].reach {
		case bothKeys:
			s.appendCommand(b, hash, counts, e.ops[n])
		case countsOnly:
			s.appendCommand(b, nil, counts, e.ops[n], countsOnlyArgument)
		case hashOnly:
			s.appendCommand(b, hash, nil, e.ops[n])
		}
	}
	return e.body
}

// abbreviateOps replaces an op by the number of an earlier, equal one. It remembers only a few, to bound the search.
func (e *encoder) abbreviateOps() {
	var recent [8]int // the numbers of whole ops, from 1
	wholeOps := 0
	for i, op := range e.ops {
		if found := slices.IndexFunc(recent[:], func(n int) bool { return n > 0 && bytes.Equal(e.ops[n-1], op) }); found >= 0 {
			e.ops[i] = e.keep(strconv.AppendInt(e.text, int64(recent[found]), 10))
		} else {
			recent[wholeOps%len(recent)] = i + 1
			wholeOps++
		}
	}
}

// keep takes e.text with something appended, and returns that.
func (e *encoder) keep(longer []byte) []byte {
	added := longer[len(e.text):]
	e.text = longer
	return added
}

func (s *Store) appendCommand(b *batch, hashes, counts [][]byte, arguments ...[]byte) {
	e := &s.encoder
	command, script := s.options.Script.invocation(b.withSource)
	e.args = append(e.args[:0], command, script, e.keep(strconv.AppendInt(e.text, int64(len(hashes)+len(counts)), 10)))
	e.args = append(append(append(e.args, hashes...), counts...), arguments...)
	e.body = s.options.Wire.AppendCommand(e.body, e.args...)
}

package wasmbuild

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
)

// leastSharedCalls is how often a function must be called for its calls to share code.
// That picks the runtime's panics, stack growth and allocators, for which one more call is nothing.
const leastSharedCalls = 10

// callLength is the number of instructions with which Go pushes a return address and calls:
//
//	local.get SP; i32.const 8; i32.sub; local.tee SP; global.set 0
//	local.get SP; i64.const RETURN; i64.store; i32.const 0; call F
//
// The two after them, global.get 0 and local.set SP, read the stack pointer again.
const callLength = 10

// callerSignature is (return address i64) -> i32. Go's assembler keeps global 0 equal to a
// function's local copy of the stack pointer, so that need not be passed.
var callerSignature = []byte{0x60, 1, 0x7e, 1, 0x7f}

var oneI32Local = []byte{1, 1, 0x7f}

func callSequence(sp []byte, returnAddress, call instruction) []instruction {
	local := func(op byte) instruction { return append(instruction{op}, sp...) }
	return []instruction{
		local(opLocalGet), {opI32Const, 8}, {opI32Sub}, local(opLocalTee), {opGlobalSet, 0},
		local(opLocalGet), returnAddress, {opI64Store, 3, 0}, {opI32Const, 0}, call,
		{opGlobalGet, 0}, local(opLocalSet),
	}
}

// calleeAt returns the function that code starts by calling in Go's way.
func calleeAt(code []instruction) (callee uint64, ok bool) {
	if len(code) < callLength+2 || code[0][0] != opLocalGet || code[6][0] != opI64Const || code[9][0] != opCall {
		return 0, false
	}
	callee, _ = binary.Uvarint(code[9][1:])
	equal := func(a, b instruction) bool { return bytes.Equal(a, b) }
	return callee, slices.EqualFunc(code[:callLength+2], callSequence(code[0][1:], code[6], code[9]), equal)
}

// shareCalls moves the calls of much-called functions into one new function
// for each, numbered from next on, and returns the new functions.
func shareCalls(bodies []functionBody, next uint64) (callers []functionBody) {
	counts := map[uint64]int{}
	for _, body := range bodies {
		for i := range body.instructions {
			if callee, ok := calleeAt(body.instructions[i:]); ok {
				counts[callee]++
			}
		}
	}
	callOf := func(function uint64) instruction { return binary.AppendUvarint(instruction{opCall}, function) }
	shared := map[uint64]instruction{}
	for _, callee := range slices.Sorted(maps.Keys(counts)) {
		if counts[callee] >= leastSharedCalls {
			shared[callee] = callOf(next + uint64(len(callers)))
			code := callSequence([]byte{1}, instruction{opLocalGet, 0}, callOf(callee))[:callLength]
			code[0] = instruction{opGlobalGet, 0}
			callers = append(callers, functionBody{locals: oneI32Local, instructions: append(code, instruction{opEnd})})
		}
	}

	for b := range bodies {
		code := bodies[b].instructions
		out := code[:0]
		for i := 0; i < len(code); i++ {
			if callee, ok := calleeAt(code[i:]); ok && shared[callee] != nil {
				out = append(out, code[i+6], shared[callee])
				i += callLength - 1
			} else {
				out = append(out, code[i])
			}
		}
		bodies[b].instructions = out
	}
	return callers
}

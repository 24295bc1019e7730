package wasmbuild

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// Shrink returns the module with two of the Go compiler's habits rewritten, as
// wasm-opt would if the build could ask for more than Go. It takes about a tenth off.
func Shrink(module []byte) ([]byte, error) {
	sections, err := splitSections(module)
	if err != nil {
		return nil, err
	}
	imports, err := importedFunctions(sections)
	if err != nil {
		return nil, err
	}
	find := func(id byte) int { return slices.IndexFunc(sections, func(s section) bool { return s.id == id }) }
	types, functions, code := find(typeSection), find(functionSection), find(codeSection)
	if types < 0 || functions < 0 || code < 0 {
		return nil, errors.New("it has no code")
	}
	bodies, err := readBodies(sections[code].content)
	if err != nil {
		return nil, err
	}

	for i := range bodies {
		bodies[i].instructions = foldAddresses(bodies[i].instructions)
	}
	callers := shareCalls(bodies, uint64(len(imports)+len(bodies)))

	var callerType uint64
	sections[types].content, callerType = appendItems(sections[types].content, 1, callerSignature)
	sections[functions].content, _ = appendItems(sections[functions].content, len(callers),
		bytes.Repeat(binary.AppendUvarint(nil, callerType), len(callers)))
	sections[code].content = writeBodies(append(bodies, callers...))
	return joinSections(sections), nil
}

// appendItems adds n encoded items to a section that is a vector, and returns the index of the first.
func appendItems(vector []byte, n int, items []byte) (longer []byte, first uint64) {
	r := &reader{rest: vector}
	first = r.uint()
	return slices.Concat(binary.AppendUvarint(nil, first+uint64(n)), r.rest, items), first
}

// A functionBody is a function's locals, encoded, and its instructions.
type functionBody struct {
	locals       []byte
	instructions []instruction
}

// An instruction is an opcode with its immediates.
type instruction []byte

func readBodies(code []byte) ([]functionBody, error) {
	var bodies []functionBody
	section := &reader{rest: code}
	for n := section.uint(); n > 0 && section.err == nil; n-- {
		r := &reader{rest: section.sized()}
		body := functionBody{locals: r.locals()}
		for len(r.rest) > 0 {
			body.instructions = append(body.instructions, r.instruction())
		}
		if r.err != nil && section.err == nil {
			return nil, fmt.Errorf("function body %d: %w", len(bodies), r.err)
		}
		bodies = append(bodies, body)
	}
	return bodies, section.err
}

func writeBodies(bodies []functionBody) []byte {
	code := binary.AppendUvarint(nil, uint64(len(bodies)))
	for _, body := range bodies {
		code = appendSized(code, slices.Concat(body.locals, slices.Concat(body.instructions...)))
	}
	return code
}

func joinSections(sections []section) []byte {
	module := []byte(preamble)
	for _, s := range sections {
		module = appendSized(append(module, s.id), s.content)
	}
	return module
}

// startsWith reports whether code starts with the given opcodes.
func startsWith(code []instruction, opcodes ...byte) bool {
	return len(code) >= len(opcodes) &&
		slices.EqualFunc(code[:len(opcodes)], opcodes, func(in instruction, op byte) bool { return in[0] == op })
}

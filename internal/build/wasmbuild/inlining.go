package wasmbuild

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
)

// Envoy turns off V8's baseline compiler, and with it the call counts that guide inlining. V8 then inlines a function's first
// calls, up to 60, whatever they are. That doubles the time to load the module, and makes it no faster. No flag or hint stops it,
// so each function starts with a call that never runs, to a function that only calls itself, and V8 spends the 60 on that.

// goFunctionType is the type that Go gives all its functions: where to resume, and whether the stack is unwinding.
var goFunctionType = []byte{0x60, 1, 0x7f, 1, 0x7f}

// PreventInlining returns a module that does the same, and in which V8 inlines next to nothing.
func PreventInlining(module []byte) ([]byte, error) {
	sections, imports, err := splitWithImports(module)
	if err != nil {
		return nil, err
	}
	var callDecoy []byte
	for i, s := range sections {
		count, entries := cutCount(s.content)
		switch s.id {
		case typeSection:
			if !bytes.HasPrefix(entries, goFunctionType) {
				return nil, errors.New("its first type is not that of Go's functions")
			}
		case functionSection:
			decoy := uint64(len(imports)) + count
			callDecoy = append(binary.AppendUvarint([]byte{opI32Const, 0, opCall}, decoy), opDrop)
			sections[i].content = appendEntry(s.content, []byte{0})
		case codeSection:
			code, err := editBodies(s.content, func(code [][]byte) []byte { return withDeadCall(code, callDecoy) })
			if err != nil {
				return nil, err
			}
			const noLocals = 0
			sections[i].content = appendEntry(code, appendSized(nil, slices.Concat([]byte{noLocals}, callDecoy, callDecoy, []byte{opI32Const, 0, opEnd})))
		}
	}
	return joinSections(sections), nil
}

func withDeadCall(code [][]byte, call []byte) []byte {
	if !slices.ContainsFunc(code, func(instruction []byte) bool { return instruction[0] == opCall }) {
		return slices.Concat(code...)
	}
	return slices.Concat([]byte{opI32Const, 0, opIf, noResult}, call, []byte{opEnd}, slices.Concat(code...))
}

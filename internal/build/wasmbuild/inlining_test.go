package wasmbuild

import (
	"bytes"
	"slices"
	"testing"
)

// moduleOf has functions of Go's type, with these instructions and no locals.
func moduleOf(functions ...[]byte) []byte {
	types, bodies := []byte{0}, []byte{0}
	for _, code := range functions {
		types, bodies = appendEntry(types, []byte{0}), appendEntry(bodies, appendSized(nil, append([]byte{0}, code...)))
	}
	return joinSections([]section{{typeSection, append([]byte{1}, goFunctionType...)}, {functionSection, types}, {codeSection, bodies}})
}

func TestOnlyFunctionsWithCallsGetTheDeadCall(t *testing.T) {
	leaf, caller := []byte{opI32Const, opCall, opEnd}, []byte{opI32Const, 0, opCall, 0, opEnd}
	callDecoy := []byte{opI32Const, 0, opCall, 2, opDrop}
	want := moduleOf(leaf,
		slices.Concat([]byte{opI32Const, 0, opIf, noResult}, callDecoy, []byte{opEnd}, caller),
		slices.Concat(callDecoy, callDecoy, []byte{opI32Const, 0, opEnd}))
	if got, err := PreventInlining(moduleOf(leaf, caller)); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %x, %v\nwant %x", got, err, want)
	}
}

func TestPreventInliningRefusesAnotherCompilersModule(t *testing.T) {
	module := joinSections([]section{{typeSection, []byte{1, 0x60, 0, 0}}})
	if _, err := PreventInlining(module); err == nil {
		t.Error("it took a module whose first type has no parameter")
	}
}

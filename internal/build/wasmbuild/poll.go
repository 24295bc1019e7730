package wasmbuild

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// succeed stands in for a call of poll_oneoff: it drops the four arguments and yields errno 0.
// The caller's count of events stays at zero, which is true: the module has nothing to poll.
var succeed = []byte{opDrop, opDrop, opDrop, opDrop, opI32Const, 0}

// RemovePollOneoff returns the module with its one call of WASI's poll_oneoff replaced by a success.
//
// Once any timer has been set, and the Go runtime sets some of its own, the next collection calls
// poll_oneoff. Envoy before 1.39 answers ENOSYS, and the runtime then kills the VM.
func RemovePollOneoff(module []byte) ([]byte, error) {
	sections, imports, err := splitWithImports(module)
	if err != nil {
		return nil, err
	}
	poll := slices.Index(imports, Import{Module: "wasi_snapshot_preview1", Name: "poll_oneoff"})
	if poll < 0 {
		return nil, fmt.Errorf("poll_oneoff is not among its %d imports", len(imports))
	}

	calls := 0
	for i, s := range sections {
		if s.id != codeSection {
			continue
		}
		sections[i].content, calls, err = replaceCalls(s.content, uint64(poll), succeed)
		if err != nil {
			return nil, err
		}
	}
	if calls != 1 {
		return nil, fmt.Errorf("it calls poll_oneoff in %d places, want 1", calls)
	}
	return joinSections(sections), nil
}

// replaceCalls returns a code section with other instructions in place of each call of a function, and the number of those calls.
func replaceCalls(code []byte, function uint64, replacement []byte) (edited []byte, calls int, err error) {
	edited, err = editBodies(code, func(instructions [][]byte) (body []byte) {
		for _, instruction := range instructions {
			if isCallOf(function, instruction) {
				instruction = replacement
				calls++
			}
			body = append(body, instruction...)
		}
		return body
	})
	return edited, calls, err
}

func isCallOf(function uint64, instruction []byte) bool {
	if len(instruction) == 0 || instruction[0] != opCall {
		return false
	}
	callee, _ := binary.Uvarint(instruction[1:])
	return callee == function
}

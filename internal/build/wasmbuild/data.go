package wasmbuild

import (
	"errors"
	"slices"
)

const dataSection = 11

// CutData returns the module without its data, and the start of its memory as that data would have filled it.
// Go's linker writes tens of thousands of small segments, which a host that starts many VMs need not copy for each.
func CutData(module []byte) (rest, memory []byte, err error) {
	sections, err := splitSections(module)
	if err != nil {
		return nil, nil, err
	}
	i := slices.IndexFunc(sections, func(s section) bool { return s.id == dataSection })
	if i < 0 {
		return module, nil, nil
	}
	r := &reader{rest: sections[i].content}
	for n := r.uint(); n > 0 && r.err == nil; n-- {
		// An address is never negative, so it reads the same unsigned.
		kind, op, address, end, data := r.byte(), r.byte(), int(r.uint()), r.byte(), r.sized()
		if r.err == nil && (kind != 0 || op != opI32Const || end != opEnd) {
			return nil, nil, errors.New("a data segment has no constant address")
		}
		memory = append(memory, make([]byte, max(address+len(data)-len(memory), 0))...)
		copy(memory[address:], data)
	}
	return joinSections(slices.Delete(sections, i, i+1)), memory, r.err
}

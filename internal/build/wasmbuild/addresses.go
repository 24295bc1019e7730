package wasmbuild

import "encoding/binary"

// foldAddresses rewrites the way in which Go reaches a slot of its stack. It
// widens the stack pointer, adds an offset, narrows the sum, and stores at offset 0:
//
//	local.get SP; i64.extend_i32_u; i64.const N; i64.add; i32.wrap_i64; VALUE; store
//
// The store can add N itself. The two differ only if the sum passes 2^32, as no stack address does.
func foldAddresses(code []instruction) []instruction {
	out := code[:0]
	for i := 0; i < len(code); i++ {
		out = append(out, code[i])
		switch rest := code[i:]; {
		case startsWith(rest, opLocalGet, opExtend, opI64Const, opI64Add, opWrap):
			offset, ok := smallConstant(rest[2])
			if access := findAccess(rest[5:]); ok && access >= 0 {
				rest[5+access] = withOffset(rest[5+access], offset)
				i += 4
			}
		case startsWith(rest, opI64Load, opWrap):
			// Memory is little-endian, so the low half comes first.
			out[len(out)-1] = append(instruction{opI32Load, min(rest[0][1], 2)}, rest[0][2:]...)
			i++
		}
	}
	return out
}

// smallConstant returns the value of an i64.const from 0 to 2^20.
func smallConstant(in instruction) (value uint64, ok bool) {
	const signBit = 0x40
	value, _ = binary.Uvarint(in[1:])
	return value, len(in) <= 4 && in[len(in)-1]&signBit == 0
}

// findAccess returns the index of the load or store that takes as its address
// what was on top of the stack before code, or -1 if anything else may take it.
func findAccess(code []instruction) int {
	above := 0
	for i, in := range code {
		op := in[0]
		isLoad, isStore := op >= opI32Load && op < opI32Store, op >= opI32Store && op <= opI64Store32
		switch {
		case isLoad && above == 0, isStore && above == 1:
			return i
		case op == opLocalGet, op == opGlobalGet, op == opI32Const, op == opI64Const:
			above++
		case above >= 1 && (isLoad || op == opWrap || op == opExtend):
		case above >= 2 && op >= opI64Add && op <= opI64Rotr:
			above--
		default:
			return -1
		}
	}
	return -1
}

func withOffset(access instruction, more uint64) instruction {
	offset, _ := binary.Uvarint(access[2:])
	return binary.AppendUvarint(instruction{access[0], access[1]}, offset+more)
}

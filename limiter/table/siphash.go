package table

import (
	"encoding/binary"
	"math/bits"
)

// A seed is the key of the hash. It is secret, so that no client can choose keys
// that land in another client's shard.
type seed [2]uint64

// sum128 is SipHash-1-3 with 128 bits of output. The standard library's seeded
// hash cannot be used, because workers cannot share its seeds.
func (s seed) sum128(data []byte) (first, second uint64) {
	h := sipState{
		s[0] ^ 0x736f6d6570736575, s[1] ^ 0x646f72616e646f6d ^ 0xee,
		s[0] ^ 0x6c7967656e657261, s[1] ^ 0x7465646279746573,
	}
	last := uint64(len(data)) << 56
	for ; len(data) >= 8; data = data[8:] {
		h.rounds(1, binary.LittleEndian.Uint64(data))
	}
	for i, b := range data {
		last |= uint64(b) << (8 * i)
	}
	h.rounds(1, last)

	h[2] ^= 0xee
	first = h.rounds(3, 0)
	h[1] ^= 0xdd
	return first, h.rounds(3, 0)
}

type sipState [4]uint64

// rounds absorbs a word in n rounds, and returns the state folded to one word.
func (h *sipState) rounds(n int, word uint64) uint64 {
	a, b, c, d := h[0], h[1], h[2], h[3]^word
	for range n {
		a, c = a+b, c+d
		b, d = bits.RotateLeft64(b, 13)^a, bits.RotateLeft64(d, 16)^c
		a, c = bits.RotateLeft64(a, 32)+d, c+b
		b, d = bits.RotateLeft64(b, 17)^c, bits.RotateLeft64(d, 21)^a
		c = bits.RotateLeft64(c, 32)
	}
	h[0], h[1], h[2], h[3] = a^word, b, c, d
	return a ^ b ^ c ^ d
}

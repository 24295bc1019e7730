package limiter

import "math/bits"

// ceiling is where counts and quotients saturate. Sums of such numbers stay below
// 2^53, so the doubles of Redis's Lua represent them exactly.
const ceiling = 1 << 50

// mulDiv returns a*b/c and its remainder, for a, b >= 0 and c > 0, without overflow.
func mulDiv(a, b, c int64) (quotient, remainder int64) {
	var q, r uint64
	switch {
	case a|b < 1<<31: // Wasm has no 128-bit product, so the usual case avoids one.
		q, r = uint64(a*b/c), uint64(a*b%c)
	default:
		high, low := bits.Mul64(uint64(a), uint64(b))
		if high >= uint64(c) {
			return ceiling, 0
		}
		q, r = bits.Div64(high, low, uint64(c))
	}
	if q >= ceiling {
		return ceiling, 0
	}
	return int64(q), int64(r)
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }

// roundUp adds one to quotient if there is a remainder.
func roundUp(quotient, remainder int64) int64 { return quotient + min(remainder, 1) }

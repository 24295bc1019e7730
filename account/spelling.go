package account

import (
	"strings"
	"unicode"
)

// Spelling returns name with only case and outer white space set aside. Names
// of one spelling are the same account to nearly every backend, whereas names
// that merely [Fold] alike may have different owners.
func Spelling(name string) string {
	return strings.Map(lowerIfPaired, strings.TrimSpace(name))
}

// lowerIfPaired leaves alone a look-alike such as the Kelvin sign, whose lower
// case is k although it is not the capital of k.
func lowerIfPaired(r rune) rune {
	if lower := unicode.ToLower(r); unicode.ToUpper(lower) == r {
		return lower
	}
	return r
}

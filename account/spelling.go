package account

import (
	"strings"
	"unicode"
)

// Spelling returns name with only case and outer white space set aside. Names
// of one spelling are the same account to most backends, whereas names
// that merely [Fold] alike may have different owners.
func Spelling(name string) string {
	return strings.Map(lowerIfPaired, strings.TrimSpace(name))
}

// Exact returns the form in which two names are certainly one account. That is
// the [Spelling] of an email address. Any other name stays as it is: to Django,
// alice and Alice are two users.
func Exact(name string) string {
	if local, domain, _ := strings.Cut(strings.TrimSpace(name), "@"); local != "" && strings.Contains(domain, ".") {
		return Spelling(name)
	}
	return name
}

// lowerIfPaired leaves alone a look-alike such as the Kelvin sign, whose lower
// case is k although it is not the capital of k.
func lowerIfPaired(r rune) rune {
	if lower := unicode.ToLower(r); unicode.ToUpper(lower) == r {
		return lower
	}
	return r
}

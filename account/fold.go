// Package account decides which spellings of a name are one account.
//
// Backends differ in what they ignore when they look an account up, and every
// spelling that Weir tells apart but a backend does not is a fresh set of
// guesses. So [Fold] errs towards merging, and [Spelling] is there to keep the
// owners of merged names from clearing each other's failures.
package account

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// maxMarks is how many combining marks one letter keeps; no script needs more.
const maxMarks = 8

// Fold returns the account that name stands for: compatibility forms, case,
// accents, white space and invisible characters make no difference to it. The
// marks with which a script spells, such as Indic vowel signs and the voicing of
// kana, do. Each byte that is not UTF-8 becomes U+FFFD.
//
// Fold is idempotent, and does not allocate for ASCII that is already folded.
// Stored keys derive from its result, so changing it orphans counters and locks.
func Fold(name string) string {
	if isASCII(name) {
		return strings.Map(foldASCII, name)
	}
	var (
		folded strings.Builder
		base   rune // the character that the next mark would sit on
		marks  int  // how many it already has
	)
	folded.Grow(len(name))
	// Converting through runes replaces bad bytes, which norm would let shield
	// the character after them.
	if !utf8.ValidString(name) {
		name = string([]rune(name))
	}
	for _, r := range norm.NFKD.String(name) {
		switch {
		case isBlank(r):
		case r < utf8.RuneSelf:
			base, marks = foldASCII(r), 0
			folded.WriteRune(base)
		case unicode.IsMark(r):
			if marks < maxMarks && spellsWith(base, r) {
				marks++
				folded.WriteRune(r)
			}
		default:
			base, marks = unicode.ToLower(unicode.ToUpper(r)), 0
			if plain := plainForm(base); plain != "" {
				base = 0
				folded.WriteString(plain)
			} else {
				folded.WriteRune(base)
			}
		}
	}
	return norm.NFC.String(folded.String())
}

func isASCII(s string) bool {
	for i := range len(s) {
		if s[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// foldASCII is a mapping for [strings.Map]: a negative result drops r.
func foldASCII(r rune) rune {
	switch {
	case isBlank(r):
		return -1
	case 'A' <= r && r <= 'Z':
		return r + 'a' - 'A'
	}
	return r
}

// isBlank reports whether r is white space, a control or otherwise not drawn.
func isBlank(r rune) bool {
	const arabicTatweel, brailleBlank = '\u0640', '\u2800'
	if r <= unicode.MaxASCII {
		return r <= ' ' || r == unicode.MaxASCII
	}
	return r == arabicTatweel || r == brailleBlank ||
		unicode.In(r, unicode.Z, unicode.Cc, unicode.Cf,
			unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)
}

// spellsWith reports whether mark makes base another letter or syllable, as
// opposed to decorating it. That takes a mark of the letter's own script, which
// Unicode keeps in the same run of 256 code points. The scripts before Thaana
// (Latin, Greek, Cyrillic, Hebrew, Arabic) have only accents and optional vowels.
func spellsWith(base, mark rune) bool {
	const thaana, kanaVoiced, kanaSemiVoiced = '\u0780', '\u3099', '\u309a'
	if base < thaana || base>>8 != mark>>8 {
		return false
	}
	return mark == kanaVoiced || mark == kanaSemiVoiced || !unicode.Is(unicode.Inherited, mark)
}

// plainForm returns the ASCII that database collations equate with r although
// Unicode does not decompose it, or "" if there is none.
func plainForm(r rune) string {
	switch r {
	case 'ß':
		return "ss"
	case 'æ':
		return "ae"
	case 'œ':
		return "oe"
	case 'ø':
		return "o"
	case 'đ', 'ð':
		return "d"
	case 'ħ':
		return "h"
	case 'ł':
		return "l"
	case 'ŧ':
		return "t"
	}
	if !unicode.IsDigit(r) {
		return ""
	}
	// Every script's digits run from zero to nine, some runs back to back.
	zero := r
	for unicode.IsDigit(zero - 1) {
		zero--
	}
	value := (r - zero) % 10
	return "0123456789"[value : value+1]
}

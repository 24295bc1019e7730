// Package account decides which spellings of a name are one account.
//
// Backends differ in what they ignore when they look an account up, and every
// spelling that Weir tells apart but a backend does not is a fresh set of
// guesses. So [Fold] errs towards merging, and [Exact] is there to keep the
// owners of merged names from clearing each other's failures.
package account

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

const (
	// maxMarks is how many combining marks one letter keeps; no script needs more.
	maxMarks = 8
	// maxNonASCII is how many characters outside ASCII a name keeps. It is far above
	// any real name, and bounds the work on one that expands eighteenfold (U+FDFA).
	maxNonASCII = 1024
)

// Fold returns the account that name stands for: compatibility forms, case,
// accents, white space and invisible characters make no difference to it. The
// marks with which a script spells, such as Indic vowel signs and the voicing of
// kana, do. Each byte that is not UTF-8 becomes U+FFFD, and the result ends at its
// 1,024th character outside ASCII.
//
// Fold is idempotent, and does not allocate for ASCII that is already folded.
// Stored keys derive from its result, so changing it orphans counters and locks.
func Fold(name string) string {
	if isFoldedASCII(name) {
		return name
	}
	var f folder
	f.out.Grow(len(name))
	for i, r := range name {
		if f.nonASCII == maxNonASCII {
			break
		}
		var decomposed []byte
		if r >= utf8.RuneSelf && r != utf8.RuneError {
			decomposed = norm.NFKD.PropertiesString(name[i:]).Decomposition()
		}
		if decomposed == nil {
			f.add(r)
		}
		for _, piece := range string(decomposed) {
			f.add(piece)
		}
	}
	// This puts the marks that were kept in order, and joins Hangul into syllables.
	return norm.NFC.String(f.out.String())
}

func isFoldedASCII(s string) bool {
	for i := range len(s) {
		if c := s[i]; c <= ' ' || c > '~' || 'A' <= c && c <= 'Z' {
			return false
		}
	}
	return true
}

// A folder builds a folded name from decomposed characters.
type folder struct {
	out      strings.Builder
	base     rune // the character that the next mark would sit on
	marks    int  // how many that one has
	nonASCII int
}

func (f *folder) add(r rune) {
	switch {
	case isBlank(r) || f.nonASCII == maxNonASCII:
	case r < utf8.RuneSelf:
		f.base = 0
		f.out.WriteRune(unicode.ToLower(r))
	case unicode.IsMark(r):
		if f.marks < maxMarks && spellsWith(f.base, r) {
			f.marks++
			f.write(r)
		}
	default:
		r = unicode.ToLower(unicode.ToUpper(r))
		if plain := plainForm(r); plain != "" {
			f.base = 0
			f.out.WriteString(plain)
		} else {
			f.base, f.marks = r, 0
			f.write(r)
		}
	}
}

func (f *folder) write(r rune) {
	if r >= utf8.RuneSelf {
		f.nonASCII++
	}
	f.out.WriteRune(r)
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

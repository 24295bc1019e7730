package config

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"weir/limiter"
)

// extraNameCharacters are allowed in a name, besides letters and digits. Names go
// unescaped into metrics, headers and Redis keys.
const extraNameCharacters = "_.-"

// hasOnly reports whether text is made of ASCII letters, digits and the given characters.
func hasOnly(text, characters string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool {
		isLetter := r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z'
		return !isLetter && (r < '0' || r > '9') && !strings.ContainsRune(characters, r)
	})
}

// text returns a copy of a string, so that the compiled policy does not keep the whole document in memory.
func (n node) text() (string, bool) {
	if n.json.Type != gjson.String {
		if n.exists() {
			n.mismatch("a string")
		}
		return "", false
	}
	return strings.Clone(n.json.Str), !n.broken
}

func (n node) textOrEmpty() string {
	if text, ok := n.text(); ok {
		return text
	}
	return ""
}

// nonEmptyTextOr returns fallback for a missing string, and also for an empty one, which an unset variable gives.
func (n node) nonEmptyTextOr(fallback string) string {
	if text := n.textOrEmpty(); text != "" {
		return text
	}
	return fallback
}

// scalarText returns a string, a number or a boolean as text.
func (n node) scalarText() (string, bool) {
	switch n.json.Type {
	case gjson.Number:
		return strconv.FormatFloat(n.json.Num, 'f', -1, 64), true
	case gjson.True, gjson.False:
		return n.json.String(), true
	default:
		return n.text()
	}
}

func (n node) name() string {
	text, ok := n.text()
	if ok && (text == "" || len(text) > MaxNameLength || !hasOnly(text, extraNameCharacters)) {
		n.mismatch(fmt.Sprintf("1 to %d letters, digits and _ . -", MaxNameLength))
	}
	return text
}

// regexp compiles a regular expression, with the given flags. It returns nil after an error.
func (n node) regexp(flags string) *regexp.Regexp {
	text, ok := n.text()
	if !ok {
		return nil
	}
	if len(text) > MaxPatternBytes {
		n.errorf("the pattern has %d bytes, and may have %d", len(text), MaxPatternBytes)
		return nil
	}
	compiled, err := regexp.Compile(flags + text)
	if err != nil {
		n.errorf("%v", err)
	}
	return compiled
}

func isHeaderName(text string) bool { return text != "" && hasOnly(text, "!#$%&'*+-.^_`|~") }

func (n node) headerValue() string {
	text, _ := n.scalarText()
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7F }) {
		n.errorf("a header cannot contain a line break or a control character")
	}
	return text
}

// choice returns the index of the chosen word. The first is the default.
func (n node) choice(words ...string) int {
	text, ok := n.text()
	if !ok {
		return 0
	}
	index := slices.Index(words, strings.ToLower(strings.TrimSpace(text)))
	if index < 0 {
		n.errorf(`want one of "%s", got %q%s`, strings.Join(words, `", "`), text, suggestion(text, words))
	}
	return max(index, 0)
}

func (n node) boolOr(fallback bool) bool {
	n = n.asJSON()
	if n.json.IsBool() {
		return n.json.Bool()
	}
	if n.exists() {
		n.mismatch("true or false")
	}
	return fallback
}

func (n node) integerOr(fallback, least, most int64) int64 {
	n = n.asJSON()
	if !n.exists() {
		return fallback
	}
	if v := n.json.Num; n.json.Type == gjson.Number && v == math.Trunc(v) && v >= float64(least) && v <= float64(most) {
		return int64(v)
	}
	n.mismatch(fmt.Sprintf("a whole number from %d to %d", least, most))
	return fallback
}

func (n node) durationOr(fallback, most limiter.Duration) limiter.Duration {
	if !n.exists() {
		return fallback
	}
	if n.json.Type != gjson.String {
		n.mismatch(`a duration with its unit, such as "30s"`)
		return fallback
	}
	duration, err := ParseDuration(n.json.Str)
	switch {
	case err != nil:
		n.errorf("%v", err)
	case duration > most:
		n.mismatch("at most " + most.String())
	default:
		return duration
	}
	return fallback
}

package config

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// A syntaxChecker finds the first syntax error in a JSON text. gjson can say that
// there is one, but not where or why.
type syntaxChecker struct {
	text    string
	offset  int
	message string
}

// checkSyntax returns what is wrong with text and where, or "".
func checkSyntax(text string) (message string, offset int) {
	c := syntaxChecker{text: text}
	if c.value(0) {
		c.skipSpace()
		if c.offset < len(text) {
			c.unexpected("the end of the text")
		}
	}
	return c.message, c.offset
}

func (c *syntaxChecker) skipSpace() {
	c.offset = len(c.text) - len(strings.TrimLeft(c.text[c.offset:], " \t\r\n"))
}

// accept skips the next character, if it is the given one.
func (c *syntaxChecker) accept(character byte) bool {
	c.skipSpace()
	if c.offset < len(c.text) && c.text[c.offset] == character {
		c.offset++
		return true
	}
	return false
}

func (c *syntaxChecker) value(depth int) bool {
	switch {
	case depth > MaxDepth:
		c.message = fmt.Sprintf("nested more than %d deep", MaxDepth)
		return false
	case c.accept('{'):
		return c.items('}', func() bool {
			return (c.accept('"') || c.unexpected("a field name in double quotes")) && c.restOfString() &&
				(c.accept(':') || c.unexpected(`":"`)) && c.value(depth+1)
		})
	case c.accept('['):
		return c.items(']', func() bool { return c.value(depth + 1) })
	case c.accept('"'):
		return c.restOfString()
	}
	rest := c.text[c.offset:]
	word := rest[:len(rest)-len(strings.TrimLeft(rest, "+-.0123456789Eaeflnrstu"))]
	if !gjson.Valid(word) {
		return c.unexpected("a JSON value")
	}
	c.offset += len(word)
	return true
}

func (c *syntaxChecker) items(closer byte, item func() bool) bool {
	if c.accept(closer) {
		return true
	}
	for item() {
		if c.accept(closer) {
			return true
		}
		if !c.accept(',') {
			return c.unexpected(fmt.Sprintf(`"," or "%c"`, closer))
		}
		if comma := c.offset - 1; c.accept(closer) {
			c.message, c.offset = "JSON allows no comma after the last item", comma
			return false
		}
	}
	return false
}

func (c *syntaxChecker) restOfString() bool {
	for c.offset < len(c.text) {
		rest := c.text[c.offset:]
		r, size := utf8.DecodeRuneInString(rest)
		switch {
		case r == '"':
			c.offset++
			return true
		case r == '\\' && len(rest) > 1 && strings.IndexByte(`"\/bfnrt`, rest[1]) >= 0:
			size = 2
		case r == '\\' && (len(rest) < 6 || rest[1] != 'u' || strings.Trim(rest[2:6], "0123456789abcdefABCDEF") != ""):
			c.message = `unknown escape in a string; a backslash is written \\`
			return false
		case r < ' ', r == utf8.RuneError && size == 1:
			return c.unexpected("the string's closing quote")
		}
		c.offset += size
	}
	return c.unexpected("the string's closing quote")
}

// unexpected records an error at the current offset, and returns false.
func (c *syntaxChecker) unexpected(want string) bool {
	r, size := utf8.DecodeRuneInString(c.text[c.offset:])
	switch {
	case size == 0:
		c.message = "want " + want + ", but the text ends"
	case r == utf8.RuneError && size == 1:
		c.message = "the text is not UTF-8; save it as UTF-8"
	case r == '/' || r == '#':
		c.message = `JSON has no comments; use a "description" field`
	case strings.ContainsRune("'‘’“”„", r):
		c.message = fmt.Sprintf(`want %s, got %c; JSON needs plain double quotes (")`, want, r)
	case r == '$':
		c.message = `a variable must stand inside a string, as in "${NAME}"`
	default:
		c.message = fmt.Sprintf("want %s, got %q", want, r)
	}
	return false
}

package config

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// What weir render needs to know of, and do to, the JSON text of a policy or a route. Each rewrite keeps its layout and its meaning.

// stringOrNull finds the tokens that matter here. It is compiled at each use, so that the module, which has none, never pays for it.
func stringOrNull() *regexp.Regexp { return regexp.MustCompile(`"(?:[^"\\]|\\.)*"|null`) }

// Variables returns the names of the variables in the text's strings, its keys and its defaults included, sorted.
func Variables(json []byte) (names []string) {
	for _, token := range stringOrNull().FindAll(json, -1) {
		if text := gjson.ParseBytes(token).Str; text != Null {
			names = appendVariables(names, text, 0)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func appendVariables(names []string, text string, depth int) []string {
	for s := range segments(text) {
		if s.isReference && depth <= MaxDepth {
			names = appendVariables(append(names, s.name), s.fallback, depth+1)
		}
	}
	return names
}

// CanInline reports whether a variable's value can stand in a default, which has no unpaired brace.
func CanInline(value string) bool { return closingBrace(value+"}") == len(value) }

// inlinedPrefix makes the name of a variable that nothing sets, and so always has its default.
const inlinedPrefix = "RENDERED_"

// Inline replaces each reference to one of the variables by one that has the value as its default. The value alone
// would not do, because only a string with a variable in it can stand for a number, a list or an object.
func Inline(json []byte, values map[string]string) []byte {
	return stringOrNull().ReplaceAllFunc(json, func(token []byte) []byte {
		text := gjson.ParseBytes(token).Str
		if inlined := inline(text, values, 0); inlined != text && text != Null {
			return gjson.AppendJSONString(nil, inlined)
		}
		return token
	})
}

func inline(text string, values map[string]string, depth int) string {
	var out strings.Builder
	for s := range segments(text) {
		value, isGiven := values[s.name]
		switch {
		case !s.isReference || depth > MaxDepth || !isGiven && !s.hasDefault:
			out.WriteString(s.written)
		case !isGiven:
			out.WriteString("${" + s.name + ":-" + inline(s.fallback, values, depth+1) + "}")
		case value == "" && s.hasDefault:
			out.WriteString("${" + inlinedPrefix + s.name + ":-" + inline(s.fallback, values, depth+1) + "}")
		default:
			out.WriteString("${" + inlinedPrefix + s.name + ":-" + strings.ReplaceAll(value, "${", escapedOpening) + "}")
		}
	}
	return out.String()
}

// SpellNulls replaces each null by [Null].
func SpellNulls(json []byte) []byte {
	return stringOrNull().ReplaceAllFunc(json, func(token []byte) []byte {
		if token[0] != '"' {
			return []byte(`"` + Null + `"`)
		}
		return token
	})
}

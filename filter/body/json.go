package body

import (
	"math"
	"strconv"
	"strings"
)

// MaxDepth is how deeply the objects and lists of a JSON body may nest.
const MaxDepth = 64

// leadingJSON returns the objects and lists that text starts with, or "" if the
// first one never closes. Streaming parsers do not mind what comes after.
func leadingJSON(text string) (string, error) {
	text = strings.TrimPrefix(strings.TrimLeft(text, " \t\r\n"), ")]}'\n") // a guard that Gson skips
	scanner := jsonScanner{rest: text}
	depth, end := 0, 0
	for {
		kind := scanner.next().kind
		switch {
		case kind == tokenObject || kind == tokenList:
			if scanner.err != nil {
				return "", scanner.err
			}
			if depth++; depth > MaxDepth {
				return "", errTooDeep
			}
		case depth == 0:
			return text[:end], nil
		case scanner.err != nil:
			return "", scanner.err
		case kind == tokenEnd:
			return text[:end], nil
		case kind == tokenClose:
			if depth--; depth == 0 {
				end = len(text) - len(scanner.rest)
			}
		}
	}
}

// findInJSON adds the values of f in a result of leadingJSON.
func findInJSON(found *values, text string, f Field, declared charsetSet) {
	if f.reached() {
		return
	}
	search := jsonSearch{jsonScanner{rest: text}, *found, declared}
	for first := search.next(); first.kind != tokenEnd; first = search.next() {
		search.value(first, f)
	}
	*found = search.found
}

// A jsonSearch follows a field through JSON in one pass. It recurses no deeper
// than MaxDepth, which leadingJSON has checked.
type jsonSearch struct {
	jsonScanner
	found    values
	declared charsetSet
}

// value reads the value that starts with first. f is the path left from there.
func (s *jsonSearch) value(first token, f Field) {
	switch {
	case first.kind == tokenList:
		s.list(f)
	case first.kind == tokenObject && !f.reached():
		s.object(f)
	case first.kind == tokenString && f.reached():
		s.addText(first.text)
	case first.kind == tokenWord && f.reached() && first.text != "null":
		s.addText(first.text)
		s.found.add(plainNumber(first.text))
	default:
		s.skip(first)
	}
}

func (s *jsonSearch) object(f Field) {
	var previous token
	var inner Field
	var wanted bool
	for t := s.next(); t.kind != tokenClose && t.kind != tokenEnd; t = s.next() {
		switch {
		case t.kind == tokenColon:
			inner, wanted = s.enter(f, previous.text)
		case previous.kind == tokenColon && wanted:
			s.value(t, inner)
		default:
			s.skip(t)
		}
		previous = t
	}
}

func (s *jsonSearch) list(f Field) {
	step, picksItem := f.index()
	picked := -1
	if picksItem {
		picked, _ = strconv.Atoi(step) // out of range, it picks no item
		f = Field{strings.TrimPrefix(f.path[len(step):], ".")}
	}
	position := 0
	for t := s.next(); t.kind != tokenClose && t.kind != tokenEnd; t = s.next() {
		switch {
		case t.kind == tokenComma:
			position++
		case !picksItem || position == picked:
			s.value(t, f)
		default:
			s.skip(t)
		}
	}
}

// skip passes over the value that starts with t.
func (s *jsonSearch) skip(t token) {
	for depth := 0; ; t = s.next() {
		if t.kind == tokenObject || t.kind == tokenList {
			depth++
		} else if t.kind == tokenClose {
			depth--
		}
		if depth <= 0 || t.kind == tokenEnd {
			return
		}
	}
}

// enter is [Field.enter] for a name as it was sent.
func (s *jsonSearch) enter(f Field, raw string) (Field, bool) {
	for set := s.declared.candidates(raw); set != 0; {
		if inner, ok := f.enter(unescapeJSON(set.pop().decode(raw))); ok {
			return inner, true
		}
	}
	return Field{}, false
}

func (s *jsonSearch) addText(raw string) {
	for set := s.declared.candidates(raw); set != 0; {
		s.found.add(unescapeJSON(set.pop().decode(raw)))
	}
}

// plainNumber returns a number such as 1.20e3 as a backend would print it, or ""
// if word has no fraction or exponent to rewrite.
func plainNumber(word string) string {
	if !strings.ContainsAny(word, ".eE") || strings.Trim(word, "0123456789+-.eE") != "" {
		return ""
	}
	number, err := strconv.ParseFloat(word, 64)
	if size := math.Abs(number); err != nil || size >= 1e21 || size != 0 && size < 1e-6 {
		return ""
	}
	return strconv.FormatFloat(number, 'f', -1, 64)
}

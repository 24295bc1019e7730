package config

import (
	"errors"
	"fmt"
	"iter"
	"strings"
)

// Null is a string that stands for null, where something on the way to the proxy would delete a real one.
const Null = "${null}"

// PodVariables is a variable that lists, with commas, those that a VM was asked to take from its pod. It is for Istio's
// plugins, which can find themselves in a VM that was started for another policy.
const PodVariables = "WEIR_POD_VARIABLES"

// IsVariableName reports whether a policy can refer to a variable by that name.
func IsVariableName(name string) bool { return name != "" && hasOnly(name, "_") }

// Reference returns the text that stands for a variable's value.
func Reference(name string) string { return "${" + name + "}" }

// A segment is literal text, as it is written, or else one ${NAME} or ${NAME:-default}.
type segment struct {
	written     string
	isReference bool
	name        string
	fallback    string
	hasDefault  bool
	// err says why a reference is malformed.
	err error
}

// segments is the only reader of the syntax of variables.
func segments(text string) iter.Seq[segment] {
	return func(yield func(segment) bool) {
		for text != "" {
			s := firstSegment(text)
			if !yield(s) {
				return
			}
			text = text[len(s.written):]
		}
	}
}

const escapedOpening = "$${"

func firstSegment(text string) segment {
	switch start := strings.Index(text, "${"); {
	case start < 0:
		return segment{written: text}
	case start > 0 && text[start-1] == '$':
		return segment{written: text[:start+2]}
	case start > 0:
		return segment{written: text[:start]}
	}
	end := closingBrace(text[2:])
	if end < 0 {
		return segment{written: text, err: errors.New("${ has no closing brace")}
	}
	s := segment{written: text[:end+3], isReference: true}
	s.name, s.fallback, s.hasDefault = strings.Cut(text[2:end+2], ":-")
	if !IsVariableName(s.name) {
		return segment{written: s.written, err: fmt.Errorf("want ${NAME} or ${NAME:-default}, got %q", s.written)}
	}
	return s
}

// closingBrace returns the index of the first closing brace that nothing in text opens, or -1.
func closingBrace(text string) int {
	depth := 0
	for i := range len(text) {
		switch text[i] {
		case '{':
			depth++
		case '}':
			depth--
			if depth < 0 {
				return i
			}
		}
	}
	return -1
}

// expand replaces ${NAME} and ${NAME:-default} in text. $${ stands for ${.
// A variable's value is never expanded again.
func expand(text string, env Env, depth int) (string, error) {
	var out strings.Builder
	for s := range segments(text) {
		value, err := s.value(env, depth)
		if err != nil {
			return "", err
		}
		out.WriteString(value)
		if out.Len() > MaxPolicyBytes {
			return "", fmt.Errorf("its variables make it longer than %d bytes", MaxPolicyBytes)
		}
	}
	return out.String(), nil
}

func (s segment) value(env Env, depth int) (string, error) {
	if !s.isReference {
		return strings.Replace(s.written, escapedOpening, "${", 1), s.err
	}
	var value string
	var isSet bool
	if env != nil {
		value, isSet = env(s.name)
	}
	switch {
	case value != "" || isSet && !s.hasDefault:
		return value, nil
	case !s.hasDefault:
		return "", fmt.Errorf("the variable %s is not set, and has no default", s.name)
	case depth == MaxDepth:
		return "", fmt.Errorf("defaults are nested more than %d deep", MaxDepth)
	}
	return expand(s.fallback, env, depth+1)
}

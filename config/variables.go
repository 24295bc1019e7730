package config

import (
	"errors"
	"fmt"
	"strings"
)

// expand replaces ${NAME} and ${NAME:-default} in text. $${ stands for ${.
// A variable's value is never expanded again.
func expand(text string, env Env, depth int) (string, error) {
	var out strings.Builder
	for {
		before, after, found := strings.Cut(text, "${")
		if !found {
			return out.String() + text, nil
		}
		if literal, isEscaped := strings.CutSuffix(before, "$"); isEscaped {
			out.WriteString(literal + "${")
			text = after
			continue
		}
		end := closingBrace(after)
		if end < 0 {
			return "", errors.New("${ has no closing brace")
		}
		value, err := lookUp(after[:end], env, depth)
		if err != nil {
			return "", err
		}
		out.WriteString(before)
		out.WriteString(value)
		if out.Len() > MaxPolicyBytes {
			return "", fmt.Errorf("its variables make it longer than %d bytes", MaxPolicyBytes)
		}
		text = after[end+1:]
	}
}

func lookUp(reference string, env Env, depth int) (string, error) {
	name, fallback, hasDefault := strings.Cut(reference, ":-")
	if name == "" || !hasOnly(name, "_") {
		return "", fmt.Errorf("want ${NAME} or ${NAME:-default}, got %q", "${"+reference+"}")
	}
	var value string
	var isSet bool
	if env != nil {
		value, isSet = env(name)
	}
	switch {
	case value != "" || isSet && !hasDefault:
		return value, nil
	case !hasDefault:
		return "", fmt.Errorf("the variable %s is not set, and has no default", name)
	case depth == MaxDepth:
		return "", fmt.Errorf("defaults are nested more than %d deep", MaxDepth)
	}
	return expand(fallback, env, depth+1)
}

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

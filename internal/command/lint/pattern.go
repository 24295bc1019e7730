package lint

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"weir/config/route"
)

var (
	pathSeparator = regexp.MustCompile(`[,;|]+/`)
	// A parameter as Express, Flask, Next.js, Remix and printf write it. OData and FHIR have real segments that start with $.
	foreignParameter = regexp.MustCompile(`^(?::([A-Za-z_]\w*)(?:\(.*\))?|<(?:\w+:)?(\w+)>|\[([A-Za-z_]\w*)\]|\$(\w*(?:Id|ID|_id)|id|slug|name)|%[sdv]|\+)$`)
	partialParameter = regexp.MustCompile(`(^|[-_.(@]):[A-Za-z_]|<[\w:]+>`)
	restParameter    = regexp.MustCompile(`^(\[\[?\.\.\.\w+\]\]?|\{\w*\.\.\.\}|<path:\w+>|:\w+[*+]|\.\.\.|\.[*+]|\(\.\+\))$`)
	// Weir treats everything between braces as a name.
	constrainedParameter = regexp.MustCompile(`^\{.*[:,|=$].*\}$`)
	regexpSyntax         = regexp.MustCompile(`[|^\\]|\$$|\.\+|\[.+\]|\)[+*]|^/.*\.\*$`)
	// In /favicon.* the dot is meant literally.
	fileWithAnyExtension = regexp.MustCompile(`/(favicon|index|robots|sitemap|manifest|logo|main|bundle|openapi|swagger)\.\*$`)
)

// misreadPath returns a warning for a pattern that is written in some other router's syntax, or "".
func misreadPath(pattern *route.Pattern) string {
	path := pattern.Path()
	// fix writes another path with the pattern's methods.
	fix := func(other string) string { return strings.TrimSuffix(pattern.String(), path) + other }
	if expression, isRegexp := strings.CutPrefix(path, "~"); isRegexp {
		return unmatchableRegexp(expression)
	}
	if paths := pathSeparator.Split(path, -1); len(paths) > 1 && !strings.Contains(path, "(") {
		for i := range paths {
			paths[i] = fix("/" + strings.TrimPrefix(paths[i], "/"))
		}
		return fmt.Sprintf("%q is one path; write each pattern by itself, as in %s", path, jsonList(paths))
	}

	segments := strings.Split(path, "/")
	last := len(segments) - 1
	if i := slices.IndexFunc(segments, constrainedParameter.MatchString); i >= 0 {
		return fmt.Sprintf("%s matches any segment, since all between the braces is a name; write {name}, or a regular expression after ~", segments[i])
	}
	renamed, first := withParameters(segments)
	switch {
	case restParameter.MatchString(segments[last]):
		renamed[last] = "*"
		return fmt.Sprintf("%s does not match the rest of a path; write %q", segments[last], fix(strings.Join(renamed, "/")))
	case first != "":
		return fmt.Sprintf("%s matches only that very text; for any segment, write %q", first, fix(strings.Join(renamed, "/")))
	case slices.ContainsFunc(segments, partialParameter.MatchString):
		return fmt.Sprintf("%q has no parameter, and matches only that very text; write {name} for a whole segment, or a regular expression after ~", path)
	case regexpSyntax.MatchString(path) && !fileWithAnyExtension.MatchString(path):
		return fmt.Sprintf("%q is not read as a regular expression; one starts with ~, as in %q", path, fix(asRegexp(path)))
	}
	return ""
}

// withParameters returns the segments with other routers' parameters rewritten, and the first of those.
func withParameters(segments []string) (renamed []string, first string) {
	renamed = slices.Clone(segments)
	for i := len(segments) - 1; i >= 0; i-- {
		m := foreignParameter.FindStringSubmatch(segments[i])
		if m == nil {
			continue
		}
		name := strings.Join(m[1:], "")
		if name == "" {
			name = "id"
		}
		renamed[i], first = "{"+name+"}", segments[i]
	}
	return renamed, first
}

var braceParameter = regexp.MustCompile(`\{\w+\}`)

// asRegexp anchors a path that contains regular expression syntax, and keeps the
// meaning of Weir's own syntax in it.
func asRegexp(path string) string {
	expression, isOpen := strings.CutPrefix(braceParameter.ReplaceAllString(path, "[^/]+"), "*")
	if !isOpen {
		expression = "^" + expression
	}
	if !strings.ContainsAny(expression[len(expression)-1:], "/*$") {
		expression += "$"
	}
	return "~" + expression
}

// unmatchableRegexp returns a warning for a regular expression that no path can match, or "".
func unmatchableRegexp(expression string) string {
	parsed, err := syntax.Parse(expression, syntax.Perl)
	if err != nil {
		return ""
	}
	steps := []*syntax.Regexp{parsed}
	if parsed.Op == syntax.OpConcat {
		steps = parsed.Sub
	}
	for i, step := range steps {
		if step.Op != syntax.OpLiteral {
			continue
		}
		startsPath := i > 0 && steps[i-1].Op == syntax.OpBeginText
		precedesPath := i+1 < len(steps) && steps[i+1].Op == syntax.OpBeginText
		switch {
		case startsPath && step.Rune[0] != '/', precedesPath, i == 0 && step.Rune[0] == ' ':
			return fmt.Sprintf(`%q matches no path; write the expression right after ~, without delimiters, and start a path with /, as in "~^/api/"`, "~"+expression)
		case slices.Contains(step.Rune, '?'):
			return `the query is not part of the path; use "when" with query:NAME`
		}
	}
	return ""
}

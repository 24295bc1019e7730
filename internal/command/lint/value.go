package lint

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"weir/config"
)

var (
	valueSeparator = regexp.MustCompile(`\s*[|,;]+\s*|\s+(or|OR)\s+`)
	// Neither a host nor a method can contain a space or a slash.
	tokenSeparator = regexp.MustCompile(`\s+(or|OR)\s+|[|,;/\s]+`)
	valuePattern   = regexp.MustCompile(`\*|^[\^~]|\$$|\.\+|\\[.dws]|\[\w-\w[^\]]*\]|^(regex|re|glob|like|prefix):|^%[^%]+%$|\w%$`)
	hostPattern    = regexp.MustCompile(`^\.|[?%{]`)
	negation       = regexp.MustCompile(`^(!=?\s*|not\s+|<>)(\S.*)$`)
	comparison     = regexp.MustCompile(`^[<>]=?\s*\d`)

	// These single values contain separators: a distinguished name or parameters, a
	// browser's user agent, a company's name, a date.
	punctuatedValue = regexp.MustCompile(`^[\w.]+=[^|]*$|^[^|]*;\s*\w+=[^|]*$|^\w+/[\d.]+ \(|(?i:^[^,|]+, (inc|llc|ltd|llp|corp|co|gmbh)\.?$)|^\w{3}, \d\d \w{3} \d{4}`)
	// Auth0 joins a provider and a user's id with a bar.
	providerAndID = regexp.MustCompile(`^(auth0|google-oauth2|google-apps|samlp|waad|oauth2|oidc|adfs|ad|windowslive)\|` +
		`|^(email|sms|github|facebook|apple|twitter|linkedin|okta)\|.*\d|^[a-z][a-z0-9-]*[a-z]\|[0-9a-f]{8,}$`)
	listHeader = regexp.MustCompile(`^header:(accept.*|cache-control|connection|via|forwarded|x-forwarded-for|sec-ch-.*|access-control-request-headers)$`)
)

// IsPatternOrList reports whether a value seems meant for several of a source's values. Weir compares it as one.
func IsPatternOrList(source *config.Source, value string) bool {
	return isPattern(source, value) || listedValues(source, value) != nil
}

func isPattern(source *config.Source, value string) bool {
	if listHeader.MatchString(source.String()) && !strings.HasPrefix(value, "^") && !strings.Contains(strings.NewReplacer("*/*", "", "/*", "").Replace(value), "*") {
		return false // a media range, such as image/*
	}
	return valuePattern.MatchString(value) || source.Kind == config.SourceHost && hostPattern.MatchString(value)
}

// listedValues returns the values that the author probably meant to list in one, or nil.
func listedValues(source *config.Source, value string) []string {
	separator := valueSeparator
	switch {
	case source.Kind == config.SourceMethod, source.Kind == config.SourceHost && !strings.Contains(value, "/"):
		separator = tokenSeparator
	case punctuatedValue.MatchString(value), providerAndID.MatchString(value):
		return nil
	case listHeader.MatchString(source.String()) && !strings.Contains(value, "|"):
		return nil
	}
	values := separator.Split(value, -1)
	for i := range values {
		values[i] = strings.Trim(values[i], `^$()[]{}'" `)
	}
	values = slices.DeleteFunc(values, func(value string) bool { return value == "" })
	if len(values) < 2 {
		return nil
	}
	return values
}

// misreadCondition returns a warning for a value in "when" or "unless" that looks like syntax, or "".
func misreadCondition(source *config.Source, value string) string {
	if value == "*" || source.IsAddress() {
		return ""
	}
	problem := fmt.Sprintf("%q is compared as exact text", value)
	listed := listedValues(source, value)
	switch {
	case source.Kind == config.SourcePath && (isPattern(source, value) || strings.Contains(value, "/:") || strings.Contains(value, "/{")):
		return problem + `; put a route pattern in "match" or "except"`
	case listed != nil && !slices.ContainsFunc(listed, func(item string) bool { return isPattern(source, item) }):
		return problem + "; for any of several values, write " + jsonList(listed)
	case isPattern(source, value):
		return problem + `, not as a pattern; write a pattern as {"like": "*.example.com"} or {"regex": "^a+$"}, or "*" alone for any`
	case negation.MatchString(value):
		return fmt.Sprintf(`%s; to negate, write %q, and move the condition between "when" and "unless"`, problem, negation.FindStringSubmatch(value)[2])
	case comparison.MatchString(value):
		return problem + ", not as a number; list each value"
	}
	return impossibleValue(source, value)
}

// impossibleValue returns a warning for a value that the source never has, or "".
func impossibleValue(source *config.Source, value string) string {
	switch {
	case source.Kind == config.SourceMethod:
		return unknownMethod(value)
	case source.Kind == config.SourceHost && strings.Contains(value, "/"):
		return fmt.Sprintf(`%q is not a host; write the name alone, as in "example.com"`, value)
	}
	return ""
}

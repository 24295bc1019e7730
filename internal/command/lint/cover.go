package lint

import (
	"slices"
	"strings"

	"weir/config"
	"weir/config/route"
)

// rulesCover reports whether the rules together match every request that the patterns do.
func rulesCover(rules []*config.Rule, patterns []*route.Pattern) bool {
	var wide []*route.Pattern
	for _, rule := range rules {
		if len(rule.Match) == 0 {
			return true
		}
		wide = append(wide, rule.Match...)
	}
	return len(wide) > 0 && coversAll(wide, patterns)
}

// coversAll reports whether wide matches every request that narrow does. An empty list matches every request.
func coversAll(wide, narrow []*route.Pattern) bool {
	if len(wide) == 0 {
		return true
	}
	isCovered := func(text string) bool {
		return slices.ContainsFunc(wide, func(w *route.Pattern) bool { return covers(w.String(), text) })
	}
	if len(narrow) == 0 {
		return isCovered("/")
	}
	return all(narrow, func(n *route.Pattern) bool { return isCovered(n.String()) })
}

// covers reports whether wide matches every request that narrow does. It returns false if it cannot tell.
func covers(wide, narrow string) bool {
	wideMethods, widePath := splitPattern(wide)
	narrowMethods, narrowPath := splitPattern(narrow)
	if wideMethods != nil && (narrowMethods == nil || !all(narrowMethods, func(m string) bool { return slices.Contains(wideMethods, m) })) {
		return false
	}
	if prefix := strings.TrimSuffix(widePath, "*"); widePath == narrowPath || prefix == "" || prefix == "/" {
		return true
	} else if (prefix != widePath || strings.HasSuffix(prefix, "/")) && prefix[0] == '/' && strings.HasPrefix(narrowPath, prefix) {
		return true
	}
	if strings.ContainsAny(narrowPath, "*{~") || strings.HasSuffix(narrowPath, "/") {
		return false
	}
	// What is left is one exact path, which can simply be tried.
	pattern, err := route.Parse(widePath)
	if err != nil {
		return false
	}
	var set route.Set
	var path route.Path
	set.Add(pattern)
	path.Set(narrowPath, true)
	return len(set.AppendHits(nil, "GET", &path)) > 0
}

func splitPattern(text string) (methods []string, path string) {
	if strings.ContainsAny(text[:1], "/*~") {
		return nil, text
	}
	list, path, _ := strings.Cut(text, " ")
	return strings.Split(list, ","), path
}

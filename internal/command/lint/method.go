package lint

import (
	"slices"
	"strings"

	"weir/config"
)

var (
	commonMethods = strings.Fields("get post put patch delete head options")
	// These come from HTTP's extensions, and from caches and servers that add their own methods.
	otherMethods = strings.Fields(`connect trace query search purge ban refresh list link unlink source
		propfind proppatch mkcol copy move lock unlock report acl bind rebind unbind mkcalendar orderpatch
		checkin checkout uncheckout merge label update version-control baseline-control mkactivity mkworkspace
		mkredirectref updateredirectref m-search notify subscribe unsubscribe`)
)

// unknownMethod returns a warning for a method that clients do not send, or "".
func unknownMethod(method string) string {
	word := strings.ToLower(method)
	if slices.Contains(commonMethods, word) || slices.Contains(otherMethods, word) {
		return ""
	}
	problem := strings.ToUpper(method) + " is not an HTTP method"
	if word == "any" || word == "all" {
		return problem + "; to match every method, name none"
	}
	if closest := config.Closest(word, slices.Concat(commonMethods, otherMethods)); closest != "" {
		return problem + "; write " + strings.ToUpper(closest)
	}
	return problem + "; write GET, POST, PUT, PATCH, DELETE, HEAD or OPTIONS"
}

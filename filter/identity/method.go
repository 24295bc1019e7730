package identity

import (
	"slices"
	"strings"

	"weir/config/route"
	"weir/filter/body"
)

// MethodField is where Rails, Laravel, Spring and Express take a method from, in a query or a body.
var MethodField = body.NewField("_method")

// isMethodHeader takes any separator for a dash. CGI, and so PHP, Rack and WSGI, gives all those spellings one name.
func isMethodHeader(name string) bool {
	for _, known := range [...]string{"x-http-method-override", "x-http-method", "x-method-override"} {
		if len(name) == len(known) && name[0] == 'x' && strings.Map(toDash, name) == known {
			return true
		}
	}
	return false
}

func toDash(r rune) rune {
	if r < 'a' || r > 'z' {
		return '-'
	}
	return r
}

// MethodOverrides returns the other methods that the headers and the query ask for, in upper case.
// It returns one more than route.MaxOverrides if there are too many.
func (r *Request) MethodOverrides() []string { return r.overrides }

func (r *Request) readMethodOverrides() {
	if r.query == "" {
		return
	}
	r.names = body.AppendQueryValues(r.names[:0], r.query, MethodField)
	for _, name := range r.names {
		r.addOverrides(name)
	}
	clear(r.names)
}

func (r *Request) addOverrides(list string) {
	for method := range strings.SplitSeq(list, ",") {
		method = strings.ToUpper(strings.TrimSpace(method))
		isNew := method != "" && method != route.AnyMethod && !slices.Contains(r.overrides, method)
		if isNew && method != r.Method && len(r.overrides) <= route.MaxOverrides {
			r.overrides = append(r.overrides, method)
		}
	}
}

// MethodsInBody returns the other methods that the body asks for, in upper case. isComplete is false if there may be more.
func (r *Request) MethodsInBody() (methods []string, isComplete bool) {
	methods = r.document.AppendValues(nil, MethodField)
	isComplete = len(methods) < body.MaxValues && !r.document.HasLost(MethodField)
	for i, method := range methods {
		methods[i] = strings.ToUpper(strings.TrimSpace(method))
	}
	return slices.DeleteFunc(methods, func(method string) bool { return method == r.Method }), isComplete
}

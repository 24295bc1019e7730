package render

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// Before 1.39, Envoy starts a VM with new variables only if its vm_id, its configuration or its code is new too.
// The vm_id must stay, because the counts in shared data belong to it.

// VariablesDigest returns a VM configuration that changes whenever the variables do.
func (p *plugin) VariablesDigest() string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q", p.Env, p.HostEnv)) // fmt sorts a map's keys
	return fmt.Sprintf("%x", sum[:8])
}

// inlinedPrefix makes the name of a variable that nothing sets, and so always has its default.
const inlinedPrefix = "RENDERED_"

// inlineVariables is for a target that cannot set the VM's configuration. It moves the values of p.Env into the
// policy and the routes, and returns those routes. A variable that neither names stays, for routes configured elsewhere.
func (p *plugin) inlineVariables(routes []Route) []Route {
	named := p.Policy.variables()
	values := maps.Clone(p.Env)
	maps.DeleteFunc(values, func(_, value string) bool { return endOfReference(value+"}") != len(value) }) // no default can have unpaired braces

	p.Policy = p.Policy.withValues(values)
	routes = slices.Clone(routes)
	for i, route := range routes {
		text := newPolicyText(route.Config)
		named = append(named, text.variables()...)
		routes[i].Config = text.withValues(values)
	}
	for _, name := range named {
		if _, isInlined := values[name]; isInlined {
			delete(p.Env, name)
		}
	}
	return routes
}

// stringOrKey matches a JSON string, and the colon after it if it is a key.
var stringOrKey = regexp.MustCompile(`"(?:[^"\\]|\\.)*"(?:\s*:)?`)

// withValues returns the policy with each reference to one of the variables replaced by one that has the value as its default.
// The value alone would not do, because only a string with a variable in it can stand for a number, a list or an object.
func (p policyText) withValues(values map[string]string) policyText {
	return stringOrKey.ReplaceAllFunc(p, func(token []byte) []byte {
		text := gjson.ParseBytes(token).Str
		if inlined := inline(text, values); inlined != text && token[len(token)-1] != ':' {
			return []byte(jsonString(inlined))
		}
		return token
	})
}

func inline(text string, values map[string]string) string {
	before, after, found := strings.Cut(text, "${")
	end := endOfReference(after)
	switch {
	case !found:
		return text
	case strings.HasSuffix(before, "$") || end < 0: // $${ is no reference
		return before + "${" + inline(after, values)
	}
	name, fallback, hasDefault := strings.Cut(after[:end], ":-")
	fallback = inline(fallback, values)
	if value, isGiven := values[name]; isGiven {
		if value != "" || !hasDefault {
			fallback = strings.ReplaceAll(value, "${", "$${")
		}
		name, hasDefault = inlinedPrefix+name, true
	}
	if hasDefault {
		name += ":-" + fallback
	}
	return before + "${" + name + "}" + inline(after[end+1:], values)
}

// endOfReference returns the index of the first closing brace that nothing in text opens, or -1.
func endOfReference(text string) int {
	open := 0
	for i, r := range text {
		switch {
		case r == '{':
			open++
		case r == '}' && open == 0:
			return i
		case r == '}':
			open--
		}
	}
	return -1
}

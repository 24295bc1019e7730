package config

import (
	"net/netip"
	"slices"
	"strings"
)

// A Condition is one entry of "when" or "unless".
type Condition struct {
	Source *Source
	// anyValue is set by "*", which is true whenever the source is present.
	anyValue bool
	values   map[string]bool
	networks []netip.Prefix
}

// Accepts reports whether the condition is true for a value of its source.
func (c *Condition) Accepts(value string) bool { return c.anyValue || c.values[value] }

// AcceptsAddress reports whether a condition on ip is true. A loopback address
// that came from a header may be forged, so only "*" accepts it.
func (c *Condition) AcceptsAddress(address netip.Addr, fromHeader bool) bool {
	if c.anyValue || fromHeader && address.IsLoopback() {
		return c.anyValue
	}
	return slices.ContainsFunc(c.networks, func(network netip.Prefix) bool { return network.Contains(address) })
}

func (p *parser) parseConditions(n node) (conditions []Condition) {
	for _, entry := range n.entriesLike(`{"claim:plan": "free"}`) {
		c := Condition{Source: p.source(entry.value, entry.name), values: map[string]bool{}}
		for _, item := range entry.value.oneOrMore() {
			switch text, ok := item.scalarText(); {
			case !ok:
			case text == "*":
				c.anyValue = true
			case c.Source.Kind != SourceIP:
				c.values[p.policy.Normalize(c.Source, text)] = true
				if c.Source.Kind == SourcePath {
					c.values[text] = true // for the path as sent
				}
			default:
				network, ok := parseNetwork(strings.TrimSpace(text))
				if !ok {
					item.mismatch(`an address or a CIDR range such as "10.0.0.0/8"`)
				}
				c.networks = append(c.networks, network)
			}
		}
		conditions = append(conditions, c)
	}
	return conditions
}

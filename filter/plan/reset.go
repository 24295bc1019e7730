package plan

import (
	"slices"

	"weir/account"
	"weir/config"
	"weir/config/route"
	"weir/limiter"
)

// Charging is generous: every reading of a request is charged. Clearing is
// strict: a success clears only what no reading leaves in doubt. Two things see
// to that. A request that leaves doubt may not reset at all. And failures are
// stored with a spelling, a digest of the account and the path as they were
// written, which a success must share to clear them.

// spelling digests how the key in hand was written, and reports whether a success may clear it.
func (p *Planner) spelling(c *Candidate) (spelling limiter.Spelling, mayReset bool) {
	if c.Rule.Reset == nil {
		return 0, false
	}
	text, mayReset := "", !c.Unread && p.termsAreCertain(c.Rule)
	for i := range p.parts {
		value := p.parts[i].value()
		if value.Mixed {
			return limiter.MixedSpelling, false
		}
		if value.source.IsAccount() {
			text += account.Exact(value.Sent) + "\x00"
		}
		mayReset = mayReset && p.isCertain(&p.parts[i])
	}
	if !p.pathIsCertain(c) {
		text += "\x01" + p.request.Method + " " + p.request.SentPath
	}
	if text == "" {
		return 0, mayReset
	}
	return p.Concealer.Spelling(text), mayReset
}

// isCertain reports whether the backend can have used nothing but the part's current value.
func (p *Planner) isCertain(part *part) bool {
	value := part.value()
	for _, other := range part.values[:part.named] {
		if other.Sent != value.Sent && account.Exact(other.Sent) != account.Exact(value.Sent) {
			return false
		}
	}
	switch {
	case part.current >= part.named || part.batch.Attempts > 0:
		return false
	case part.readsBody && !p.request.HasWholeBody():
		return false
	}
	return value.Certain || !slices.ContainsFunc(part.alternatives, (*config.Source).IsAccount)
}

// termsAreCertain reports whether the rule applies whichever of the request's values the backend uses.
// Conditions on the path are left to pathIsCertain.
func (p *Planner) termsAreCertain(rule *config.Rule) bool {
	for i := range rule.When {
		if c := &rule.When[i]; c.Source.Kind != config.SourcePath && !p.isTrue(rule, c, everyValue) {
			return false
		}
	}
	if rule.TermsReadBody && !p.request.HasWholeBody() {
		return false
	}
	return len(rule.Unless) == 0 || p.firstFailing(rule, rule.Unless, anyValue) != nil
}

// pathIsCertain reports whether every reading of the path leads to the same counter of the rule.
func (p *Planner) pathIsCertain(c *Candidate) bool {
	rule, path := c.Rule, p.request.Path()
	if path.Forms()&^c.forms != 0 || c.excepted != 0 {
		return false
	}
	for form := route.Lenient; form <= route.Unresolved; form++ {
		if path.Forms()&form.Only() != 0 && p.routeIndex(rule, form) != p.routeIndex(rule, route.AsSent) {
			return false
		}
	}
	for i := range rule.When {
		if c := &rule.When[i]; c.Source.Kind == config.SourcePath && !p.isTrue(rule, c, everyValue) {
			return false
		}
	}
	// A key that is taken from the path is folded, and may stand for several users.
	return path.Canonical() == p.request.SentPath || !slices.ContainsFunc(p.parts, func(part part) bool {
		kind := part.value().source.Kind
		return kind == config.SourcePath || kind == config.SourcePathParameter
	})
}

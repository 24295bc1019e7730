package plan

import (
	"slices"
	"strings"

	"weir/config"
	"weir/filter/identity"
	"weir/limiter"
)

// callerLimit returns the limit from "limit_from" or "override" that replaces the
// rule's limit for the current key.
func (p *Planner) callerLimit(rule *config.Rule) (quotas []limiter.Quota, ok bool) {
	if rule.LimitFrom != nil {
		values := p.read(rule, rule.LimitFrom).List
		if len(values) == 1 || len(values) > 1 && !rule.LimitFrom.IsClientChosen() {
			if limit := p.parseLimit(rule, joinValues(values)); limit.valid && !limit.turnsOff {
				return limit.quotas, true
			}
		}
	}
	if rule.Override == nil {
		return nil, false
	}

	by := rule.Override.By
	values := p.read(rule, by).List
	if by.Kind == config.SourceIP && len(values) == 1 {
		// A loopback address in a header may be forged, so it is in no range.
		if address, fromHeader := p.request.Address(); !fromHeader || !address.IsLoopback() {
			return p.overrideByAddress(rule, address, values[0])
		}
	}
	for i := range p.parts {
		if value := p.parts[i].value(); (value.source == by || by.Named != nil && value.source.Named == by.Named) &&
			by.IsClientChosen() && len(values) > 1 {
			return p.overrideByValue(rule, value.Value)
		}
	}
	// Of several values the strictest applies, so a client cannot get a looser limit
	// by also sending someone else's value.
	someHaveNoOverride := false
	for _, value := range values {
		switch candidate, found := p.overrideByValue(rule, value); {
		case !found:
			someHaveNoOverride = true
		case !ok || lowestRate(candidate) < lowestRate(quotas):
			quotas, ok = candidate, true
		}
	}
	return quotas, ok && (!someHaveNoOverride || !by.IsClientChosen() || lowestRate(quotas) < lowestRate(rule.Default.Quotas))
}

func (p *Planner) overrideByValue(rule *config.Rule, value identity.Value) ([]limiter.Quota, bool) {
	atRunTime := p.Overrides.of(rule.Override.By)
	if len(atRunTime)+len(rule.Override.Values) == 0 {
		return nil, false
	}
	digest := config.DigestOf(written(rule.Override.By, value))
	if set, ok := atRunTime[digest]; ok && p.Now < set.until {
		if limit := p.parseLimit(rule, p.Overrides.current.limits[set.index]); limit.valid {
			return limit.quotas, true
		}
	}
	quotas, ok := rule.Override.Values[digest]
	return quotas, ok
}

type limitText struct {
	rule *config.Rule
	text string
}

type parsedLimit struct {
	quotas          []limiter.Quota
	valid, turnsOff bool
}

const (
	maxParsedLimits = 4096
	maxLimitText    = 512
)

// parseLimit parses a limit that arrives as text, and caches the result for each rule.
func (p *Planner) parseLimit(rule *config.Rule, text string) parsedLimit {
	parsed, known := p.limits[limitText{rule, text}]
	if known || len(text) > maxLimitText {
		return parsed
	}
	if limit, err := config.ParseLimit(text); err == nil {
		parsed.quotas, err = rule.Quotas(limit)
		parsed.valid = err == nil
		parsed.turnsOff = slices.ContainsFunc(limit, func(w config.Window) bool { return w.Count == 0 })
	}
	if len(p.limits) == maxParsedLimits {
		clear(p.limits)
	}
	p.limits[limitText{rule, strings.Clone(text)}] = parsed
	return parsed
}

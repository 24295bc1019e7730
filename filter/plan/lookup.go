package plan

import (
	"strings"

	"weir/config"
	"weir/filter/identity"
	"weir/limiter"
)

// OverrideFor returns the limit that a rule with an override gives to one value of its "by", written as in a policy.
func (p *Planner) OverrideFor(rule *config.Rule, value string) (quotas []limiter.Quota, ok bool) {
	host, _, _ := strings.Cut(value, "/")
	value = p.Policy.Normalize(rule.Override.By, value)
	if address, _, ok := config.ParseAddress(host); ok && rule.Override.By.Kind == config.SourceIP {
		return p.overrideByAddress(rule, address, identity.Value{Text: value, Sent: value})
	}
	return p.overrideByValue(rule, identity.Value{Text: value, Sent: value})
}

// ToleratesMissingParts reports whether the rule counts a missing part of its key as empty.
func ToleratesMissingParts(rule *config.Rule) bool { return toleratesMissingParts(rule.Key) }

// LimitFromText returns the limit that a value of the rule's "limit_from" gives.
func (p *Planner) LimitFromText(rule *config.Rule, text string) (quotas []limiter.Quota, ok bool) {
	limit := p.parseLimit(rule, Terms{rule.Name, text})
	return limit.quotas, limit.valid && !limit.turnsOff
}

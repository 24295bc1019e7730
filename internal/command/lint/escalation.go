package lint

import (
	"fmt"
	"slices"

	"weir/config"
	"weir/config/route"
)

// These checks find an "escalate" that does nothing, always or for some requests.

func forgottenBreaches(_ *config.Policy, rule *config.Rule) (field, message string) {
	if rule.Escalation == nil {
		return "", ""
	}
	steps := rule.Penalty.Steps
	for _, step := range steps[:min(rule.Escalation.Breaches-1, int64(len(steps)))] {
		if step >= rule.Penalty.Memory {
			return "escalate", fmt.Sprintf(`no key can reach breach %d: its breaches are forgotten during the block of %s; set a longer "block_memory"`,
				rule.Escalation.Breaches, step)
		}
	}
	return "", ""
}

func escalationOutOfReach(policy *config.Policy, rule *config.Rule) (field, message string) {
	if rule.Escalation == nil {
		return "", ""
	}
	target := policy.Rules.Named(rule.Escalation.To)
	if target == nil {
		return "", ""
	}
	isExcepted := len(target.Except.Patterns) > 0 && slices.ContainsFunc(rule.Match, func(pattern *route.Pattern) bool {
		return coversAll(target.Except.Patterns, []*route.Pattern{pattern})
	})
	switch {
	case !coversAll(target.Match, rule.Match) || isExcepted:
		return "escalate", fmt.Sprintf("a breach escalates only if %q applies to that request too, and it does not match all of this rule's routes", target.Name)
	case rule.Group != "" && rule.Group == target.Group:
		return "escalate", fmt.Sprintf("a breach escalates only if %q applies to that request too, and only one rule of a group does", target.Name)
	}
	return "", ""
}

package config

// An Escalation is a rule's "escalate". It has another rule block a caller who keeps breaching this one.
type Escalation struct {
	// To names the other rule.
	To string
	// Breaches is the number of the first breach that escalates, among those that the rule remembers.
	Breaches int64
}

// MaxBreaches bounds "breaches".
const MaxBreaches = 1000

func parseEscalation(n node) *Escalation {
	o, ok := n.object("escalation")
	if !ok {
		return nil
	}
	return &Escalation{To: o.require("to").name(), Breaches: o.field("breaches").integerOr(1, 1, MaxBreaches)}
}

// checkEscalations reports each "escalate" whose rule cannot block. One whose rule is not enabled does nothing.
func (p *parser) checkEscalations(set *RuleSet, items []node) {
	for _, rule := range set.All {
		if rule.Escalation == nil || rule.Escalation.To == "" {
			continue
		}
		name := rule.Escalation.To
		target, exists := set.byName[name]
		if !exists {
			target, exists = p.policy.Rules.byName[name]
		}
		o, _ := items[rule.Index].object("rule")
		switch at := o.field("escalate"); {
		case !exists:
			at.errorf("no rule is named %q%s", name, suggestion(name, ruleNames(set.All)))
		case target == rule:
			at.errorf(`a rule cannot escalate to itself; add a duration to "block"`)
		case target == nil:
		case len(target.Penalty.Steps) == 0:
			at.errorf(`%q needs "block", which says for how long`, name)
		case target.KeyReadsBody || target.TermsReadBody:
			at.errorf("%q reads the body, so its key may not be known at the breach", name)
		}
	}
}

func ruleNames(rules []*Rule) (names []string) {
	for _, rule := range rules {
		names = append(names, rule.Name)
	}
	return names
}

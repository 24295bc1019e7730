package lint

import (
	"fmt"
	"slices"
	"strings"

	"weir/config"
)

// These checks find ways for a client to evade a limit, or to learn the value behind a hash.

func lacksSecret(policy *config.Policy) bool {
	isHashed := func(source *config.Source) bool {
		return source.Kind != config.SourceGlobal && policy.Hashing.Conceals(source.KeyTag())
	}
	hashesKey := slices.ContainsFunc(policy.Rules.All, func(rule *config.Rule) bool { return keyHas(rule, isHashed) })
	hashesLogField := slices.ContainsFunc(policy.Log.Fields, func(field config.LogField) bool { return slices.ContainsFunc(field.Sources, isHashed) })
	return policy.Store.Type != config.LocalStore && policy.Secret == "" && (hashesKey || hashesLogField)
}

func keyHas(rule *config.Rule, test func(*config.Source) bool) bool {
	return slices.ContainsFunc(rule.Key, func(part config.KeyPart) bool { return slices.ContainsFunc(part, test) })
}

func evadableKey(policy *config.Policy, rule *config.Rule) (field, message string) {
	var chosen []string
	for _, source := range slices.Concat(rule.Key...) {
		if source.IsClientChosen() {
			chosen = append(chosen, source.String())
		}
	}
	if len(chosen) == 0 || config.Denies(rule.Default.Quotas) {
		return "", ""
	}
	var guards []*config.Rule
	for _, other := range policy.Rules.All {
		if isAddressLimit(other) && countsFailuresOf(other, rule) && (rule.Group == "" || other.Group != rule.Group) && impliedByRule(rule, other.When) &&
			(len(other.Except.Patterns) == 0 || !coversAll(other.Except.Patterns, rule.Match)) {
			guards = append(guards, other)
		}
	}
	if rulesCover(guards, rule.Match) {
		return "", ""
	}
	message = fmt.Sprintf(`a client chooses %s, and gets a fresh count with each new value; add a rule with "key": "ip" for the same requests`, strings.Join(chosen, " and "))
	if rule.Count != nil {
		message += `, with the same "count" and no "reset"`
	}
	return "key", message
}

// impliedByRule reports whether conditions are true of every request that the rule counts.
func impliedByRule(rule *config.Rule, conditions []config.Condition) bool {
	return all(conditions, func(c config.Condition) bool {
		needsSource := func(part config.KeyPart) bool { return slices.Equal(part, c.Source.Alternatives()) }
		return implies(rule.When, []config.Condition{c}) || c.AcceptsAnything() && slices.ContainsFunc(rule.Key, needsSource)
	})
}

// isAddressLimit reports whether the rule limits the rate of an anonymous client, whatever the client sends.
func isAddressLimit(rule *config.Rule) bool {
	return rule.EnforcesAll() && len(rule.Default.Quotas) > 0 && !rule.IsConcurrency() && rule.Reset == nil &&
		!keyHas(rule, (*config.Source).IsClientChosen) &&
		keyHas(rule, (*config.Source).IsAddress)
}

func clientChosenLimit(_ *config.Policy, rule *config.Rule) (field, message string) {
	if rule.LimitFrom == nil || !rule.LimitFrom.IsClientChosen() {
		return "", ""
	}
	return "limit_from", fmt.Sprintf("a client can name its own limit in %s, unless an earlier filter always replaces it", rule.LimitFrom)
}

// Package lint finds what is misleading in a policy that loads.
package lint

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"weir/config"
	"weir/filter/plan"
	"weir/limiter"
)

// A Warning is about one field of a policy.
type Warning struct {
	// Rule is nil for a field at the top level.
	Rule    *config.Rule
	Field   string
	Message string
}

// Steps returns the way to the field, as config.Fault has it.
func (w Warning) Steps() []string {
	if w.Rule == nil {
		return []string{w.Field}
	}
	return []string{"rules", strconv.Itoa(w.Rule.Index), w.Field}
}

// Path returns the field's path, such as rules[1].key.
func (w Warning) Path() string {
	if w.Rule == nil {
		return w.Field
	}
	return fmt.Sprintf("rules[%d].%s", w.Rule.Index, w.Field)
}

// A check returns the field at fault and what to say of it, or two empty strings.
type check func(*config.Policy, *config.Rule) (field, message string)

// Policy returns the policy's warnings, in the order of its rules.
func Policy(policy *config.Policy) (warnings []Warning) {
	if lacksSecret(policy) {
		warnings = append(warnings, Warning{Field: "secret",
			Message: "there is none, so whoever can read Redis or the log can test guesses against the hashed keys"})
	}
	for _, rule := range policy.Rules.All {
		for _, check := range []check{neverFits, unreachableSource, costOverLimit, evadableKey, clientChosenLimit, lockoutFailsOpen} {
			if field, message := check(policy, rule); message != "" {
				warnings = append(warnings, Warning{rule, field, message})
			}
		}
	}
	return warnings
}

func lacksSecret(policy *config.Policy) bool {
	isHashed := func(source *config.Source) bool {
		return source.Kind != config.SourceGlobal && policy.Hashing.Conceals(source.KeyTag())
	}
	return policy.Store.Type != config.LocalStore && policy.Secret == "" &&
		slices.ContainsFunc(policy.Rules.All, func(rule *config.Rule) bool { return keyHas(rule, isHashed) })
}

func keyHas(rule *config.Rule, test func(*config.Source) bool) bool {
	return slices.ContainsFunc(rule.Key, func(part config.KeyPart) bool { return slices.ContainsFunc(part, test) })
}

func neverFits(policy *config.Policy, rule *config.Rule) (field, message string) {
	for _, exemption := range policy.Exempt {
		if len(exemption.When) == 0 && coversAll(exemption.Match.Patterns, rule.Match) {
			return "match", `the rule can never fit: "exempt" covers all that it matches`
		}
	}
	if len(rule.Except.Patterns) > 0 && coversAll(rule.Except.Patterns, rule.Match) {
		return "except", "the rule can never fit: this covers all that it matches"
	}
	for _, condition := range rule.When {
		if condition.AcceptsNothing() {
			return "when", fmt.Sprintf("the rule can never fit: the list for %s is empty", condition.Source)
		}
	}
	if len(rule.Unless) > 0 && implies(rule.When, rule.Unless) {
		return "unless", `the rule can never fit: this holds whenever "when" does`
	}
	for _, earlier := range policy.Rules.All {
		if earlier == rule || rule.Group == "" {
			break
		}
		if earlier.Group == rule.Group && outranks(earlier, rule) {
			return "group", fmt.Sprintf("the rule can never fit: %q comes first in the group and takes all its requests; put the narrower rule first", earlier.Name)
		}
	}
	return "", ""
}

// implies reports whether each of the consequences stands among the premises.
func implies(premises, consequences []config.Condition) bool {
	return all(consequences, func(c config.Condition) bool {
		return slices.ContainsFunc(premises, func(premise config.Condition) bool { return reflect.DeepEqual(premise, c) })
	})
}

func outranks(earlier, later *config.Rule) bool {
	hasKey := plan.ToleratesMissingParts(earlier) || reflect.DeepEqual(earlier.Key, later.Key) ||
		all(earlier.Key, func(part config.KeyPart) bool { return slices.ContainsFunc(part, isAlwaysPresent) })
	return hasKey && len(earlier.Unless) == 0 && len(earlier.Except.Patterns) == 0 &&
		implies(later.When, earlier.When) && coversAll(earlier.Match, later.Match)
}

func isAlwaysPresent(source *config.Source) bool {
	return slices.Contains([]config.SourceKind{config.SourceIP, config.SourcePath, config.SourceMethod, config.SourceGlobal}, source.Kind)
}

func unreachableSource(_ *config.Policy, rule *config.Rule) (field, message string) {
	for _, part := range rule.Key {
		if i := slices.IndexFunc(part, isAlwaysPresent); i >= 0 && i < len(part)-1 {
			return "key", fmt.Sprintf("%s is never used, since every request has %s; put it first", part[i+1], part[i])
		}
	}
	return "", ""
}

func costOverLimit(_ *config.Policy, rule *config.Rule) (field, message string) {
	for _, counter := range append([]config.Counter{rule.Default}, rule.Routes...) {
		for _, quota := range counter.Quotas {
			if rule.Cost > quota.Capacity {
				return "cost", fmt.Sprintf("no request can pass: a cost of %d never fits in %s", rule.Cost, quota)
			}
		}
	}
	return "", ""
}

func evadableKey(policy *config.Policy, rule *config.Rule) (field, message string) {
	var chosen []string
	for _, source := range slices.Concat(rule.Key...) {
		if source.IsClientChosen() {
			chosen = append(chosen, source.String())
		}
	}
	if len(chosen) == 0 {
		return "", ""
	}
	var guards []*config.Rule
	for _, other := range policy.Rules.All {
		if isAddressLimit(other) && (rule.Group == "" || other.Group != rule.Group) && implies(rule.When, other.When) &&
			(len(other.Except.Patterns) == 0 || !coversAll(other.Except.Patterns, rule.Match)) {
			guards = append(guards, other)
		}
	}
	if rulesCover(guards, rule.Match) {
		return "", ""
	}
	return "key", fmt.Sprintf(`a client chooses %s, and gets a fresh count with each new value; add a rule with "key": "ip" for the same requests`, strings.Join(chosen, " and "))
}

// isAddressLimit reports whether the rule holds an anonymous client to a rate, whatever it sends.
func isAddressLimit(rule *config.Rule) bool {
	return rule.EnforcesAll() && len(rule.Default.Quotas) > 0 && !rule.IsConcurrency() &&
		!keyHas(rule, (*config.Source).IsClientChosen) &&
		keyHas(rule, func(source *config.Source) bool { return source.Kind == config.SourceIP })
}

func clientChosenLimit(_ *config.Policy, rule *config.Rule) (field, message string) {
	if rule.LimitFrom == nil || !rule.LimitFrom.IsClientChosen() {
		return "", ""
	}
	return "limit_from", fmt.Sprintf("a client can name its own limit in %s, unless an earlier filter always replaces it", rule.LimitFrom)
}

func lockoutFailsOpen(policy *config.Policy, rule *config.Rule) (field, message string) {
	if policy.Store.Type == config.LocalStore || rule.Count == nil || rule.Action != limiter.Deny || rule.Fallback != limiter.FailOpen {
		return "", ""
	}
	return "on_store_error", `this lockout allows unlimited guesses while Redis fails; set "local" or "deny"`
}

func all[T any](items []T, test func(T) bool) bool {
	return !slices.ContainsFunc(items, func(item T) bool { return !test(item) })
}

package lint

import (
	"fmt"
	"strings"

	"weir/config"
)

// Override returns the warnings for one override, whether it is in a policy or set at run time.
func Override(policy *config.Policy, by *config.Source, value, limit string) (warnings []string) {
	if message := misreadOverride(policy, by, value); message != "" {
		warnings = append(warnings, message)
	}
	windows, err := config.ParseLimit(limit)
	if err == nil && len(windows) > 0 && all(windows, func(w config.Window) bool { return w.Count == 0 }) {
		warnings = append(warnings, fmt.Sprintf(`a count of 0 turns its window off, so %s makes the caller unlimited; write "unlimited" if that is meant. `+
			`To ban a caller, write "deny"`, limit))
	}
	return warnings
}

func misreadOverride(policy *config.Policy, by *config.Source, value string) string {
	problem := fmt.Sprintf("%q is compared as exact text", value)
	switch _, isRange := policy.ParseRange(by, value); {
	case isRange && config.CheckHostBits(value) != nil:
		return config.CheckHostBits(value).Error()
	case isRange || strings.HasPrefix(value, config.DigestMark):
		return ""
	case value == "*":
		return problem + `; the rule's own "limit" is the one for all other callers`
	case by.Kind == config.SourceIP && !policy.IsOneClient(value):
		return fmt.Sprintf(`%q is not an address or a range, so it matches nobody; write a range as "10.0.0.0/8"`, value)
	case by.Kind == config.SourceNetwork && !by.IsOneNetwork(value):
		return fmt.Sprintf(`%q is not one value of %s, so it matches nobody; an override by ip takes ranges of any length`, value, by)
	case by.Kind == config.SourceNetwork:
		return ""
	case IsPatternOrList(by, value):
		return problem + ", not as a pattern or a list; give each value an override of its own"
	}
	return impossibleValue(by, value)
}

package admin

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"

	"weir/config"
	"weir/internal/command/lint"
)

// A block is a record under one exact key, and Redis accepts any key. These checks
// find keys that no request would ever have.

// addressRange matches 192.0.2.0/24, 192.0.2.*, 192.0.2.1-192.0.2.9, 192.0.2.1,192.0.2.2 and the like.
var addressRange = regexp.MustCompile(`^(\d{1,3}\.){1,3}[\dx]*[*/,-][\d./*, -]*$|^(\d{1,3}\.){3}x?$|^[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*[*/,-]`)

// CheckAddresses fails if the caller has a range of addresses, because a key contains only one client's address.
func (a *Admin) CheckAddresses(caller Caller) error {
	for _, t := range caller {
		mayBeAddress := t.source == nil || t.source.Kind == config.SourceIP
		if mayBeAddress && addressRange.MatchString(t.value) && !a.policy.IsOneClient(t.value) && (t.source != nil || !a.isCountedNetwork(t.value)) {
			return fmt.Errorf("%s is not one client's address, and a key cannot contain a range; give one IPv4 address, or one IPv6 address or its /%d, in each command",
				t.value, a.policy.Client.IPv6Prefix)
		}
	}
	return nil
}

// isCountedNetwork reports whether a range is one value of a network in some rule's key.
func (a *Admin) isCountedNetwork(text string) bool {
	network, err := netip.ParsePrefix(text)
	return err == nil && slices.ContainsFunc(a.counters, func(c counter) bool {
		return slices.ContainsFunc(slices.Concat(c.rule.Key...), func(s *config.Source) bool {
			return s.Kind == config.SourceNetwork && s.Network(network.Addr()) == network.Masked()
		})
	})
}

// checkBlockable fails if the rule could never count the caller. It warns if the
// block covers less than it seems to.
func (a *Admin) checkBlockable(rule *config.Rule, caller Caller) (warnings []string, err error) {
	if err := a.CheckAddresses(caller); err != nil {
		return nil, err
	}
	placed, err := place(rule, caller)
	if err != nil {
		return nil, err
	}
	for _, p := range placed {
		value, isPlain := p.term.value, p.term.source == nil
		if hashed.MatchString(value) {
			continue
		}
		mayBeAddress := p.source.IsAddress() || p.source.Kind == config.SourceHeader || p.source.Kind == config.SourceHost
		isPattern := !p.source.IsAddress() && lint.IsPatternOrList(p.source, value)
		switch {
		case p.source.Kind == config.SourceGlobal && value != globalValue:
			return nil, fmt.Errorf("%s has one count for all callers, so it cannot block %q alone; to block everyone, write global=%s", rule.Name, value, globalValue)
		case p.source.IsAddress() && !a.isOneValue(p.source, value):
			return nil, fmt.Errorf("%s counts by %s, and %s is not one value of that", rule.Name, keyText(rule), value)
		case isPlain && p.term.isAddress() && !mayBeAddress:
			return nil, fmt.Errorf("%s counts by %s, so %q would be taken for %s; if it is one, write %[4]s=VALUE", rule.Name, keyText(rule), value, p.source)
		case isPlain && isPattern:
			return nil, fmt.Errorf("a block is on one exact value, and %q looks like a pattern or a list; block each value by itself, or write %s=VALUE for this very text", value, p.source)
		case isPattern:
			warnings = append(warnings, fmt.Sprintf("only the exact text %q is blocked; it is not read as a pattern or a list", value))
		}
		if address, _, ok := config.ParseAddress(value); ok && p.source.Kind == config.SourceIP {
			if reason := a.whyNeverCounted(rule, address); reason != "" {
				return nil, fmt.Errorf("%s never applies to %s, because of %s", rule.Name, value, reason)
			}
		}
		if first := rule.Key[p.index][0]; first.KeyTag() != p.source.KeyTag() {
			warnings = append(warnings, fmt.Sprintf("requests that have %s are counted by that, so the block does not stop them", first))
		}
	}
	return warnings, nil
}

// isOneValue reports whether an address or a range lies within one key of an address source.
func (a *Admin) isOneValue(source *config.Source, text string) bool {
	network, err := netip.ParsePrefix(text)
	if source.Kind == config.SourceNetwork {
		return err != nil || network.Bits() >= source.Network(network.Addr()).Bits()
	}
	return err != nil || a.policy.IsOneClient(text)
}

// globalValue is what the source global gives for every request.
const globalValue = "all"

// whyNeverCounted names the field that excludes all of an address's requests from the rule, or returns "".
func (a *Admin) whyNeverCounted(rule *config.Rule, address netip.Addr) string {
	isOnAddress := func(c config.Condition) bool { return c.Source.IsAddress() }
	alwaysTrue := func(conditions []config.Condition) bool {
		return len(conditions) == 1 && isOnAddress(conditions[0]) && conditions[0].AcceptsAddress(address, false)
	}
	switch {
	case alwaysTrue(rule.Unless):
		return `its "unless"`
	case slices.ContainsFunc(rule.When, func(c config.Condition) bool { return isOnAddress(c) && !c.AcceptsAddress(address, false) }):
		return `its "when"`
	case slices.ContainsFunc(a.policy.Exempt, func(e config.Exemption) bool { return len(e.Match.Patterns) == 0 && alwaysTrue(e.When) }):
		return `the policy's "exempt"`
	}
	return ""
}

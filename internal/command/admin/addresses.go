package admin

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"weir/config"
	"weir/filter/plan"
	"weir/limiter"
	"weir/limiter/redis"
)

// An AddressAction is what happens to the requests from a range.
type AddressAction string

// The actions.
const (
	Deny  AddressAction = plan.DenyRange
	Allow AddressAction = plan.AllowRange
)

// An AddressRule refuses or exempts a range under the whole policy.
type AddressRule struct {
	Range  netip.Prefix  `json:"range"`
	Action AddressAction `json:"action"`
	Until  time.Time     `json:"until,omitzero"`

	left limiter.Duration
}

// ParseRange reads an address or a CIDR range. Its error is a BadValueError.
func ParseRange(text string) (netip.Prefix, error) {
	network, ok := config.ParseNetwork(strings.TrimSpace(text))
	if !ok {
		return network, BadValueError{fmt.Errorf("want an address, or a range such as 192.0.2.0/24; got %.100q", text)}
	}
	return network, nil
}

// SetAddresses denies or allows ranges for a time. It replaces what was set for the very same ranges.
func (a *Admin) SetAddresses(ctx context.Context, ranges []netip.Prefix, action AddressAction, length limiter.Duration) ([]AddressRule, error) {
	switch {
	case action != Deny && action != Allow:
		return nil, BadValueError{fmt.Errorf("want the action deny or allow, got %.100q", action)}
	case length <= 0:
		return nil, BadValueError{errors.New("want a duration, such as 15m or 7d")}
	case len(ranges) > plan.MaxAddressRanges:
		return nil, BadValueError{fmt.Errorf("want up to %d ranges, got %d", plan.MaxAddressRanges, len(ranges))}
	}
	rules, entries := make([]AddressRule, len(ranges)), make([]redis.Override, len(ranges))
	for i, network := range ranges {
		rules[i] = AddressRule{network.Masked(), action, endAfter(length), length}
		entries[i] = redis.Override{By: "ip", Value: rules[i].Range.String(), Limit: string(action), Left: length}
	}
	return rules, a.addAddressEntries(ctx, entries)
}

// RemoveAddresses ends the rules for exactly these ranges, and returns those that there were.
func (a *Admin) RemoveAddresses(ctx context.Context, ranges []netip.Prefix) (removed []AddressRule, err error) {
	current, err := a.currentAddresses(ctx)
	if err != nil {
		return nil, err
	}
	removed = []AddressRule{}
	var entries []redis.Override
	for _, network := range ranges {
		if rule, ok := current[network.Masked()]; ok {
			delete(current, rule.Range)
			// The removal lasts as long as the rule would have, for a proxy that reads it late.
			removed, entries = append(removed, rule), append(entries, redis.Override{By: "ip", Value: rule.Range.String(), Left: rule.left})
		}
	}
	return removed, a.addAddressEntries(ctx, entries)
}

// Addresses lists the rules that have not ended, in the order of their ranges.
func (a *Admin) Addresses(ctx context.Context) ([]AddressRule, error) {
	current, err := a.currentAddresses(ctx)
	rules := slices.AppendSeq([]AddressRule{}, maps.Values(current))
	slices.SortFunc(rules, func(a, b AddressRule) int { return a.Range.Compare(b.Range) })
	return rules, err
}

// AddressRulesFor returns the rules that decide for the addresses, each once.
func (a *Admin) AddressRulesFor(ctx context.Context, addresses []netip.Addr) ([]AddressRule, error) {
	rules := []AddressRule{}
	if len(addresses) == 0 {
		return rules, nil
	}
	current, err := a.currentAddresses(ctx)
	for _, address := range addresses {
		address = address.Unmap().WithZone("")
		rule, found := longestRange(current, address)
		if client, isTranslated := config.TranslatedClient(address); !found && isTranslated {
			rule, found = longestRange(current, client)
			found = found && rule.Action == Deny
		}
		if found && !slices.Contains(rules, rule) {
			rules = append(rules, rule)
		}
	}
	return rules, err
}

func longestRange(rules map[netip.Prefix]AddressRule, address netip.Addr) (_ AddressRule, found bool) {
	for bits := address.BitLen(); bits >= 0; bits-- {
		if rule, ok := rules[netip.PrefixFrom(address, bits).Masked()]; ok {
			return rule, true
		}
	}
	return AddressRule{}, false
}

func (a *Admin) currentAddresses(ctx context.Context) (map[netip.Prefix]AddressRule, error) {
	entries, err := a.readStream(ctx, a.layout.AddressesKey())
	current := map[netip.Prefix]AddressRule{}
	for _, entry := range entries {
		network, problem := netip.ParsePrefix(entry.Value)
		switch action := AddressAction(entry.Limit); {
		case problem != nil:
		case action == Deny || action == Allow:
			current[network.Masked()] = AddressRule{network.Masked(), action, endAfter(entry.Left), entry.Left}
		default:
			delete(current, network.Masked())
		}
	}
	return current, err
}

//go:embed sweep.lua
var sweepLua string

// addAddressEntries also sweeps twice as many entries as it adds, so the stream does not grow with ranges that have ended.
func (a *Admin) addAddressEntries(ctx context.Context, entries []redis.Override) error {
	stream, sweep := a.layout.AddressesKey(), goredis.NewScript(sweepLua)
	for batch := range slices.Chunk(entries, batchSize) {
		if err := sweep.Run(ctx, a.client, []string{stream, redis.IndexKey(stream)}, max(2*len(batch), 100)).Err(); err != nil {
			return err
		}
		pipeline := a.client.Pipeline()
		for _, entry := range batch {
			pipeline.XAdd(ctx, newEntry(stream, entry))
		}
		if _, err := pipeline.Exec(ctx); err != nil {
			return err
		}
	}
	return nil
}

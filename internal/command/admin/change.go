package admin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"weir/config"
	"weir/limiter"
)

// Unlock deletes the caller's records, with their counts, blocks and remembered
// breaches, and returns their state before that. Without a rule it deletes only the
// records that refuse, so that unlocking a login does not refill a monthly quota.
func (a *Admin) Unlock(ctx context.Context, query Query) (cleared, kept []Standing, err error) {
	standings, err := a.Status(ctx, query)
	if err != nil {
		return nil, nil, err
	}
	cleared, kept = []Standing{}, []Standing{}
	for _, s := range standings {
		if query.Rule != "" || s.mayRefuse() {
			cleared = append(cleared, s)
		}
	}
	if err := a.remove(ctx, cleared); err != nil {
		return nil, nil, err
	}
	isCleared := map[string]bool{}
	for _, s := range cleared {
		isCleared[s.RedisKey] = true
	}
	for _, s := range standings {
		if !isCleared[s.RedisKey] {
			kept = append(kept, s)
		}
	}
	return cleared, kept, nil
}

// Clear deletes the records with those Redis keys, whether they refuse or not, and returns their state before that.
// It needs no scan.
func (a *Admin) Clear(ctx context.Context, redisKeys []string) ([]Standing, error) {
	records := map[string]record{}
	for _, name := range redisKeys {
		r, ok := a.parseRecord(name)
		if !ok {
			return nil, BadValueError{fmt.Errorf("%q is not the Redis key of a record under the prefix %s", name, a.layout.Prefix)}
		}
		records[r.name] = r
	}
	standings, err := a.inspectExisting(ctx, slices.Collect(maps.Values(records)), Query{})
	if err != nil {
		return nil, err
	}
	return standings, a.remove(ctx, standings)
}

func (a *Admin) remove(ctx context.Context, standings []Standing) error {
	for batch := range slices.Chunk(standings, batchSize) {
		pipeline := a.client.Pipeline()
		for _, s := range batch {
			r, _ := a.parseRecord(s.RedisKey)
			pipeline.Unlink(ctx, r.name, r.countsName)
		}
		if _, err := pipeline.Exec(ctx); err != nil {
			return err
		}
	}
	return nil
}

// A Blocking is what Block did.
type Blocking struct {
	Blocked []Standing `json:"blocked"`
	// Warnings say where the block may not apply as the operator expects.
	Warnings []string `json:"warnings"`
}

// Block blocks the caller under every counter of the query's rule. It never shortens an existing
// block. If a part of the key is left out, it blocks those of the caller's keys that have a record.
func (a *Admin) Block(ctx context.Context, query Query, length limiter.Duration) (Blocking, error) {
	counters := a.countersOf(query.Rule)
	if len(counters) == 0 {
		return Blocking{}, BadValueError{fmt.Errorf("there is no enabled rule named %q", query.Rule)}
	}
	warnings, err := blockWarnings(counters)
	if err != nil {
		return Blocking{}, BadValueError{err}
	}
	callerWarnings, err := a.checkBlockable(counters[0].rule, query.Caller)
	if err != nil {
		return Blocking{}, BadValueError{err}
	}
	warnings = append(warnings, callerWarnings...)

	counters, err = a.withHosts(ctx, counters, query)
	if err != nil {
		return Blocking{}, err
	}
	records, err := a.named(counters, query.Caller)
	if errors.Is(err, errPartLeftOut) {
		records, err = a.seenUnder(ctx, counters, query)
		warnings = append(warnings, fmt.Sprintf("%s counts by %s, so only the keys that it has seen are blocked", query.Rule, keyText(counters[0].rule)))
	}
	if err != nil {
		return Blocking{}, err
	}
	existing, err := a.read(ctx, records)
	if err != nil {
		return Blocking{}, err
	}
	if len(existing) == 0 && slices.ContainsFunc(records[0].parts, func(p part) bool { return hashed.MatchString(p.value) }) {
		warnings = append(warnings, `this hashed key had no record; the block applies only if the policy's "secret" is the same here as in the proxies`)
	}

	if counters[0].rule.Devices != nil {
		records = a.withDevices(records)
	}
	calls := make([]call, len(records))
	for i, r := range records {
		calls[i] = call{r, limiter.Op{Kind: limiter.Block, Penalty: limiter.Penalty{Steps: []limiter.Duration{length}}}}
	}
	if _, err := a.apply(ctx, calls); err != nil {
		return Blocking{}, err
	}
	blocked, err := a.inspect(ctx, records, query)
	return Blocking{blocked, warnings}, err
}

// withDevices adds the record that each account's trusted devices share, since they do not read the account's own.
func (a *Admin) withDevices(records []record) []record {
	for _, r := range records {
		if r.parts[len(r.parts)-1].tag != config.DeviceTag {
			records = a.appendRecord(records, counter{name: r.counter}, r.key+","+a.allDevices().String())
		}
	}
	return records
}

// seenUnder finds the caller's keys that have a record under any of the counters,
// and returns their records under every counter.
func (a *Admin) seenUnder(ctx context.Context, counters []counter, query Query) (records []record, err error) {
	found, err := a.find(ctx, query)
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, BadValueError{fmt.Errorf("%s counts by %s, and has seen no such key; give every part", query.Rule, keyText(counters[0].rule))}
	}
	seen := map[string]bool{}
	for _, r := range found {
		if seen[r.key] {
			continue
		}
		var ofKey []record
		for _, c := range counters {
			ofKey = a.appendRecord(ofKey, c, r.key)
		}
		records, seen[r.key] = append(records, ofKey...), true
	}
	return records, nil
}

// blockWarnings says where a block would not apply. It fails if the filter would never read the block.
func blockWarnings(counters []counter) ([]string, error) {
	rule, warnings := counters[0].rule, []string{}
	isIgnored := func(c counter) bool { return len(c.quotas) == 0 && len(c.rule.Penalty.Steps) == 0 }
	switch {
	case !slices.ContainsFunc(counters, func(c counter) bool { return !isIgnored(c) }) && rule.Override == nil && rule.LimitFrom == nil:
		return nil, fmt.Errorf(`%s is unlimited, so the filter looks nothing up for it; give it a "block" field to have blocks honoured`, rule.Name)
	case slices.ContainsFunc(counters, isIgnored) || len(rule.Penalty.Steps) == 0 && (rule.Override != nil || rule.LimitFrom != nil):
		warnings = append(warnings, fmt.Sprintf(`the block does not apply where %s is unlimited, unless the rule has a "block" field`, rule.Name))
	}
	if !rule.EnforcesAll() {
		warnings = append(warnings, rule.Name+" is not enforced for every key, so blocked requests may only be logged or flagged")
	}
	return warnings, nil
}

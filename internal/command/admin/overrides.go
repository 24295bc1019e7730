package admin

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"weir/config"
	"weir/filter/plan"
	"weir/internal/command/lint"
	"weir/limiter"
	"weir/limiter/redis"
)

// An Override is one that was set at run time.
type Override struct {
	By    string `json:"by"`
	Value string `json:"value"`
	Limit string `json:"limit"`
	// Until is when the override ends, if it does.
	Until time.Time `json:"until,omitzero"`
	// Rules names the rules that use the override. If there are none, Problem says why.
	Rules   []string `json:"rules"`
	Problem string   `json:"problem,omitempty"`
	// Warnings say where it does something other than it seems to.
	Warnings []string `json:"warnings,omitempty"`
}

// SetOverride gives a value a limit of its own. It fails unless some rule would use it.
func (a *Admin) SetOverride(ctx context.Context, by, value, limit string) (Override, error) {
	return a.SetOverrideFor(ctx, by, value, limit, 0)
}

// SetOverrideFor is SetOverride for an override that ends by itself, unless length is 0.
func (a *Admin) SetOverrideFor(ctx context.Context, by, value, limit string, length limiter.Duration) (Override, error) {
	o, _, err := a.newOverride(by, value)
	if err != nil {
		return o, BadValueError{err}
	}
	o.Limit, o.Until = limit, endAfter(length)
	o.Rules, err = a.rulesUsing(o)
	if err != nil {
		return o, BadValueError{err}
	}
	o.Warnings = a.overrideWarnings(o.By, value, limit)
	return o, a.addOverride(ctx, redis.Override{By: o.By, Value: o.Value, Limit: o.Limit, Left: length})
}

func (a *Admin) overrideWarnings(by, value, limit string) []string {
	source, err := a.policy.Source(by)
	if err != nil {
		return nil // The override's Problem already reports this.
	}
	return lint.Override(a.policy, source, value, limit)
}

// UnsetOverride removes an override, however its value was written, and reports whether there was one.
func (a *Admin) UnsetOverride(ctx context.Context, by, value string) (_ Override, existed bool, err error) {
	o, id, err := a.newOverride(by, value)
	if err != nil {
		return o, false, BadValueError{err}
	}
	current, err := a.currentOverrides(ctx)
	if err != nil {
		return o, false, err
	}
	had, existed := current[id]
	if !existed {
		return o, false, nil
	}
	// The value is written exactly as it was set, so that this entry replaces the old one in the stream.
	return had, true, a.addOverride(ctx, redis.Override{By: had.By, Value: had.Value})
}

// Overrides lists the current overrides, sorted by source and value.
func (a *Admin) Overrides(ctx context.Context) ([]Override, error) {
	current, err := a.currentOverrides(ctx)
	list := slices.AppendSeq([]Override{}, maps.Values(current))
	for i, o := range list {
		list[i].Warnings = a.overrideWarnings(o.By, o.Value, o.Limit)
	}
	slices.SortFunc(list, func(a, b Override) int { return cmp.Or(cmp.Compare(a.By, b.By), cmp.Compare(a.Value, b.Value)) })
	return list, err
}

// An overrideID is the same for every spelling of a source and a value.
type overrideID struct {
	by     string
	digest config.Digest
}

// newOverride hashes a secret value, so that it never reaches Redis.
func (a *Admin) newOverride(by, value string) (o Override, id overrideID, err error) {
	source, err := a.policy.Source(by)
	if err != nil {
		return o, id, err
	}
	if value == "" {
		return o, id, errors.New("the value is empty")
	}
	id.by = source.String()
	if network, isRange := a.policy.ParseRange(source, value); isRange {
		// Proxies must see a range to search it, and it names no one client.
		id.digest = config.DigestOf(network.String())
		return Override{By: id.by, Value: network.String(), Rules: []string{}}, id, nil
	}
	id.digest, err = a.policy.ParseDigest(source, value)
	if err != nil {
		return o, id, err
	}
	if !strings.HasPrefix(value, "sha256:") {
		value = a.policy.Normalize(source, value)
		if tag := source.KeyTag(); limiter.HashSecrets.Conceals(tag) || a.policy.Hashing.Conceals(tag) {
			value = fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(value)))
		}
	}
	return Override{By: id.by, Value: value, Rules: []string{}}, id, nil
}

func (a *Admin) rulesUsing(o Override) (names []string, err error) {
	names = []string{}
	limit, err := config.ParseLimit(o.Limit)
	if err != nil {
		return names, err
	}
	err = fmt.Errorf(`no rule has "override": {"by": %q}`, o.By)
	for _, c := range a.counters {
		if c.rule.Override == nil || c.rule.Override.By.String() != o.By || slices.Contains(names, c.rule.Name) {
			continue
		}
		if _, limitErr := c.rule.Quotas(limit); limitErr != nil {
			err = fmt.Errorf("%s: %w", c.rule.Name, limitErr)
		} else {
			names = append(names, c.rule.Name)
		}
	}
	if len(names) > 0 {
		return names, nil
	}
	return names, err
}

func (a *Admin) addOverride(ctx context.Context, entry redis.Override) error {
	return a.client.XAdd(ctx, newEntry(a.layout.OverridesKey(), entry)).Err()
}

func (a *Admin) currentOverrides(ctx context.Context) (map[overrideID]Override, error) {
	entries, err := a.readStream(ctx, a.layout.OverridesKey())
	current := map[overrideID]Override{}
	for _, entry := range entries {
		o, id, problem := a.newOverride(entry.By, entry.Value)
		if problem != nil {
			o.By, o.Rules, id = entry.By, []string{}, overrideID{entry.By, config.DigestOf(entry.Value)}
		}
		o.Value, o.Limit, o.Until = entry.Value, entry.Limit, endAfter(entry.Left)
		if problem == nil {
			o.Rules, problem = a.rulesUsing(o)
		}
		if problem != nil {
			o.Problem = problem.Error()
		}
		current[id] = o
		if o.Limit == "" {
			delete(current, id)
		}
	}
	return current, err
}

// loadOverrides gives the planner the copy that a proxy would have.
func (a *Admin) loadOverrides(ctx context.Context) error {
	if a.planner.Overrides != nil {
		return nil
	}
	entries, err := a.readStream(ctx, a.layout.OverridesKey())
	if err != nil {
		return err
	}
	a.planner.Overrides = &plan.Overrides{Policy: a.policy}
	for _, entry := range entries {
		a.planner.Overrides.Set(entry.By, entry.Value, entry.Limit)
	}
	return nil
}

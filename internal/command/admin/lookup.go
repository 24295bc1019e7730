package admin

import (
	"context"
	"slices"

	"weir/internal/command/explain"

	"weir/config"
)

// A Finding is a Standing with what the console shows beside it.
type Finding struct {
	Standing
	// Refuses says that Unlock would clear the record.
	Refuses bool    `json:"refuses"`
	Quotas  []Gauge `json:"quotas"`
}

func findings(standings []Standing) []Finding {
	found := make([]Finding, len(standings))
	for i, s := range standings {
		found[i] = Finding{s, s.mayRefuse(), append([]Gauge{}, s.gauges...)}
	}
	return found
}

// StatusStep is Status for the records of one step. The first step also reads by name the records whose
// whole key the query gives, so those are found at once however large Redis is.
func (a *Admin) StatusStep(ctx context.Context, query Query, from Cursor) ([]Finding, Progress, error) {
	var records []record
	for _, c := range a.counters {
		if from != "" || c.lacksHost() || query.Rule != "" && c.rule.Name != query.Rule {
			continue
		}
		if key, err := a.keyUnder(c.rule, query.Caller); err == nil {
			records = a.appendRecord(records, c, key)
		}
	}
	progress, err := a.step(ctx, query.Rule, from, func(scanned []record) error {
		records = append(records, slices.DeleteFunc(scanned, func(r record) bool { return !a.matchesAll(query.Caller, r.parts) })...)
		return nil
	})
	if err != nil {
		return nil, progress, err
	}
	standings, err := a.inspectExisting(ctx, distinct(records), query)
	return findings(standings), progress, err
}

// An OwnLimit is the limit that an override gives a caller under one rule.
type OwnLimit struct {
	Rule  string `json:"rule"`
	By    string `json:"by"`
	Limit string `json:"limit"`
}

// OwnLimits returns what the overrides, the policy's included, give the query's values. A caller whom one of them
// denies or makes unlimited may have no record at all.
func (a *Admin) OwnLimits(ctx context.Context, query Query) ([]OwnLimit, error) {
	limits := []OwnLimit{}
	for _, c := range a.counters {
		if c.rule.Override == nil || query.Rule != "" && c.rule.Name != query.Rule {
			continue
		}
		if err := a.loadOverrides(ctx); err != nil {
			return nil, err
		}
		for _, value := range query.valuesFrom(c.rule.Override.By) {
			quotas, ok := a.planner.OverrideFor(c.rule, value)
			if limit := (OwnLimit{c.rule.Name, c.rule.Override.By.String(), explain.LimitText(quotas)}); ok && !slices.Contains(limits, limit) {
				limits = append(limits, limit)
			}
		}
	}
	return limits, nil
}

// valuesFrom returns the query's unhashed values that the source may have given.
func (q Query) valuesFrom(source *config.Source) (values []string) {
	if value, known := q.Facts[source.String()]; known {
		return []string{value}
	}
	for _, t := range q.Caller {
		switch {
		case !t.canComeFrom(source) || hashed.MatchString(t.value):
		case t.source != nil:
			values = append(values, unescape(t.value))
		default:
			values = append(values, t.value)
		}
	}
	return values
}

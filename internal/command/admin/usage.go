package admin

import (
	"cmp"
	"context"
	"slices"
)

// A Use is how much one caller has used of one window.
type Use struct {
	Rule    string `json:"rule"`
	Route   string `json:"route,omitempty"`
	Pattern string `json:"pattern,omitempty"`
	Key     string `json:"key"`
	Limit   string `json:"limit"`
	State   State  `json:"state"`
	// Count is nil if the script gives none: for a blocked key, or a limit that is unlimited, deny or unknown.
	*Count
	DependsOn string `json:"depends_on,omitempty"`
}

// A Count is the numbers of a Use.
type Count struct {
	Used       int64 `json:"used"`
	Remaining  int64 `json:"remaining"`
	ResetAfter int64 `json:"reset_after"`
}

// Usage returns every caller's use of each window of the query's rule, sorted by key.
func (a *Admin) Usage(ctx context.Context, query Query) ([]Use, error) {
	standings, err := a.InStates(ctx, query, allStates)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(standings, func(a, b Standing) int {
		return cmp.Or(cmp.Compare(a.Key, b.Key), cmp.Compare(a.Route, b.Route), cmp.Compare(a.Pattern, b.Pattern))
	})
	uses := []Use{}
	for _, s := range standings {
		use := Use{Rule: s.Rule, Route: s.Route, Pattern: s.Pattern, Key: s.Key, Limit: s.Limit, State: s.State, DependsOn: s.DependsOn}
		if len(s.gauges) == 0 {
			uses = append(uses, use)
		}
		for _, g := range s.gauges {
			use.Limit, use.State, use.Count = g.Limit, g.State, &Count{g.Used, max(g.Capacity-g.Used, 0), g.ResetAfter}
			uses = append(uses, use)
		}
	}
	return uses, nil
}

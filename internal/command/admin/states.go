package admin

import (
	"context"
	"fmt"
	"slices"
)

var allStates = []State{OK, Limited, Locked, Busy, Blocked, Unknown}

// ParseStates reads the names of states.
func ParseStates(names []string) (states []State, err error) {
	for _, name := range names {
		if !slices.Contains(allStates, State(name)) {
			return nil, BadValueError{fmt.Errorf("%q is not a state; want locked, blocked, limited, busy, ok or unknown", name)}
		}
		states = append(states, State(name))
	}
	return states, nil
}

// InStates returns the standings that are in one of the states, with the longest waits first. The query may have no caller.
func (a *Admin) InStates(ctx context.Context, query Query, states []State) ([]Standing, error) {
	found := []Standing{}
	err := a.scan(ctx, query.Rule, a.collecting(ctx, &found, query, states))
	slices.SortStableFunc(found, longestWaitFirst)
	return found, err
}

// InStatesStep is InStates for the records of one step.
func (a *Admin) InStatesStep(ctx context.Context, query Query, states []State, from Cursor) ([]Finding, Progress, error) {
	var found []Standing
	progress, err := a.step(ctx, query.Rule, from, a.collecting(ctx, &found, query, states))
	slices.SortStableFunc(found, longestWaitFirst)
	return findings(found), progress, err
}

// collecting returns a visitor that appends to found. Running the script is what costs Redis the most, so it first
// leaves out the records that cannot be in one of the states.
func (a *Admin) collecting(ctx context.Context, found *[]Standing, query Query, states []State) visitor {
	wantsAny := slices.ContainsFunc(states, func(s State) bool { return s != Locked && s != Blocked })
	wantsLocked, wantsBlocked := slices.Contains(states, Locked), slices.Contains(states, Blocked)
	isWorthInspecting := func(r record) bool {
		return wantsAny || wantsLocked && slices.ContainsFunc(a.countersFor(r), func(c counter) bool { return c.rule.Count != nil })
	}
	listed := map[string]bool{}
	return func(records []record) error {
		records, err := a.read(ctx, slices.DeleteFunc(distinct(records), func(r record) bool {
			mayBeBlocked := wantsBlocked && !r.inCounts // A block is always in the hash.
			return listed[r.name] || !a.matchesAll(query.Caller, r.parts) || !mayBeBlocked && !isWorthInspecting(r)
		}))
		if err != nil {
			return err
		}
		records = slices.DeleteFunc(records, func(r record) bool { return !r.hasHadBlock && !isWorthInspecting(r) })
		standings, err := a.inspect(ctx, records, query)
		for _, s := range standings {
			if slices.Contains(states, s.State) {
				r, _ := a.parseRecord(s.RedisKey)
				*found, listed[r.name] = append(*found, s), true
			}
		}
		return err
	}
}

// distinct keeps one of each record in a batch. Of a record with both keys, it keeps the hash.
func distinct(records []record) (kept []record) {
	index := make(map[string]int, len(records))
	for _, r := range records {
		if i, isRepeated := index[r.name]; isRepeated {
			kept[i].inCounts = kept[i].inCounts && r.inCounts
		} else {
			index[r.name], kept = len(kept), append(kept, r)
		}
	}
	return kept
}

package main

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"weir/internal/command/admin"
)

func (s session) printStandings(standings []admin.Standing, ifNone string) error {
	if len(standings) == 0 {
		return s.say("%s", ifNone)
	}
	table := newTable(s.cmd.OutOrStdout(), "RULE", "STATE", "WAIT", "USED", "LIMIT", "REFUSALS", "KEY")
	for _, r := range standings {
		var refusals any = r.Refusals
		if r.State.IsByRange() {
			refusals = ""
		}
		for _, window := range windowsOf(r) {
			table.row(append(windowCells(r, window), refusals, r.Key)...)
		}
	}
	err := table.Flush()
	s.noteUnknowns(standings)
	return err
}

// noteUnknowns says what the command would need in order to know a caller's limit.
func (s session) noteUnknowns(standings []admin.Standing) {
	notes := map[string]bool{}
	for _, r := range standings {
		if r.State == admin.Unknown {
			notes[r.Rule+" is not in this policy; give a route's rules with --route NAME=FILE"] = true
		} else if r.DependsOn != "" && r.State != admin.Blocked {
			notes[fmt.Sprintf("%s is not known from the key, so the limit is that of the caller's last request; to look it up, add --with %[1]s=VALUE", r.DependsOn)] = true
		}
	}
	for _, note := range slices.Sorted(maps.Keys(notes)) {
		s.cmd.PrintErrln("note:", printable(note))
	}
}

func windowsOf(r admin.Standing) []admin.Window {
	if r.Windows == nil {
		return []admin.Window{{Limit: r.Limit, State: r.State, Used: r.Used, RetryAfter: r.RetryAfter}}
	}
	return r.Windows
}

// windowCells returns the cells under RULE, STATE, WAIT, USED and LIMIT.
func windowCells(r admin.Standing, w admin.Window) []any {
	state, wait, used := string(w.State), "", fmt.Sprint(w.Used)
	if w.RetryAfter > 0 {
		wait = (time.Duration(w.RetryAfter) * time.Second).String()
	}
	if w.State != admin.OK && r.Action != "deny" && r.Action != "" {
		state += " (" + r.Action + ")"
	}
	if w.State == admin.Blocked || w.State == admin.Unknown || w.State.IsByRange() {
		used = ""
	}
	return []any{ruleLabel(r.Rule, r.Route, r.Pattern), state, wait, used, w.Limit}
}

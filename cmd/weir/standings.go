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
	notes := map[string]bool{}
	for _, r := range standings {
		if r.State == admin.Unknown {
			notes[r.Rule+" is not in this policy; give a route's rules with --route NAME=FILE"] = true
		} else if r.DependsOn != "" && r.State != admin.Blocked {
			notes[fmt.Sprintf("%s may give this caller another limit; to apply it, add --with %[1]s=VALUE", r.DependsOn)] = true
		}
		windows := r.Windows
		if windows == nil {
			windows = []admin.Window{{Limit: r.Limit, State: r.State, Used: r.Used, RetryAfter: r.RetryAfter}}
		}
		for _, window := range windows {
			printWindow(table, r, window)
		}
	}
	err := table.Flush()
	for _, note := range slices.Sorted(maps.Keys(notes)) {
		s.cmd.PrintErrln("note:", printable(note))
	}
	return err
}

func printWindow(table textTable, r admin.Standing, w admin.Window) {
	state, wait, used := string(w.State), "", fmt.Sprint(w.Used)
	if w.RetryAfter > 0 {
		wait = (time.Duration(w.RetryAfter) * time.Second).String()
	}
	if w.State != admin.OK && r.Action != "deny" && r.Action != "" {
		state += " (" + r.Action + ")"
	}
	if w.State == admin.Blocked || w.State == admin.Unknown {
		used = ""
	}
	table.row(ruleLabel(r.Rule, r.Route, r.Pattern), state, wait, used, w.Limit, r.Refusals, r.Key)
}

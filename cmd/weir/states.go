package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"weir/internal/command/admin"
)

// addStateFlag adds --state to a command, whose KEY is optional when that flag is given.
func addStateFlag(cmd *cobra.Command) *[]string {
	states := cmd.Flags().StringSlice("state", nil, "list every caller in these `states`, such as locked,blocked; KEY may then be left out")
	withoutFlag := cmd.Args
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(*states) > 0 && len(args) == 1 {
			return nil
		}
		return withoutFlag(cmd, args)
	}
	return states
}

func (s session) listInStates(f queryFlags, names, keys []string) error {
	states, err := admin.ParseStates(names)
	if err != nil {
		return fmt.Errorf("--state: %w", err)
	}
	query, err := f.queryOfAnyone(s, keys)
	if err != nil {
		return err
	}
	standings, err := s.InStates(s.cmd.Context(), query, states)
	if err == nil && len(standings) == 0 {
		err = s.checkRule(f.rule)
	}
	if err != nil {
		return err
	}
	if sources := s.SourcesBeyondKeys(query); len(standings) == 0 && sources != nil {
		s.cmd.PrintErrf("note: a key does not show %s, so this goes by the limit of each caller's last request\n", printable(strings.Join(sources, " or ")))
	}
	return s.print(standings, func() error { return s.printStandings(standings, "No key is "+strings.Join(names, " or ")+".") })
}

// queryOfAnyone is query for a command that takes no keys to mean every caller.
func (f *queryFlags) queryOfAnyone(s session, keys []string) (admin.Query, error) {
	if len(keys) > 0 {
		return f.query(s.policy, keys)
	}
	facts, err := parseSourceAssignments(s.policy, "--with", f.with)
	return admin.Query{Rule: f.rule, Facts: facts}, err
}

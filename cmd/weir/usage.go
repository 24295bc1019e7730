package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"weir/internal/command/admin"
)

func newUsageCommand() *cobra.Command {
	var f queryFlags
	var asCSV bool
	cmd := &cobra.Command{
		Use:     "usage POLICY [KEY...] --rule NAME",
		Short:   "List every caller's use of each window of a rule",
		Long:    "List every caller's use of each window of a rule, or with KEY one caller's.\n" + keyHelp,
		Example: "  weir usage policy.yaml --rule api --csv --redis 127.0.0.1:6379",
		Args:    argCount(1, math.MaxInt),
	}
	f.addTo(cmd)
	cmd.Flags().BoolVar(&asCSV, "csv", false, "print CSV that is safe to open in a spreadsheet")
	return withRedis(cmd, func(s session, keys []string) error {
		switch {
		case f.rule == "":
			return errors.New("usage needs --rule NAME")
		case asCSV && s.json:
			return errors.New("give --csv or --json, not both")
		}
		query, err := f.queryOfAnyone(s, keys)
		if err != nil {
			return err
		}
		uses, err := s.Usage(cmd.Context(), query)
		if err == nil && len(uses) == 0 {
			err = s.checkRule(f.rule)
		}
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(uses, func(u admin.Use) bool { return u.DependsOn != "" }); i >= 0 {
			cmd.PrintErrf("note: %s is not known from a key, so each limit shown is that of the caller's last request\n", printable(uses[i].DependsOn))
		}
		if asCSV {
			return printUsageCSV(cmd.OutOrStdout(), uses)
		}
		return s.print(uses, func() error { return s.printUsage(uses) })
	})
}

func (s session) printUsage(uses []admin.Use) error {
	if len(uses) == 0 {
		return s.say("The rule has no such records.")
	}
	table := newTable(s.cmd.OutOrStdout(), "RULE", "LIMIT", "STATE", "USED", "REMAINING", "RESET", "KEY")
	for _, u := range uses {
		var used, remaining, reset string
		if u.Count != nil {
			used, remaining, reset = fmt.Sprint(u.Used), fmt.Sprint(u.Remaining), (time.Duration(u.ResetAfter) * time.Second).String()
		}
		table.row(ruleLabel(u.Rule, u.Route, u.Pattern), u.Limit, u.State, used, remaining, reset, u.Key)
	}
	return table.Flush()
}

func printUsageCSV(out io.Writer, uses []admin.Use) error {
	rows := [][]string{{"rule", "route", "pattern", "key", "limit", "state", "used", "remaining", "reset_after"}}
	for _, u := range uses {
		numbers := make([]string, 3)
		if u.Count != nil {
			numbers = []string{fmt.Sprint(u.Used), fmt.Sprint(u.Remaining), fmt.Sprint(u.ResetAfter)}
		}
		rows = append(rows, append([]string{inert(u.Rule), inert(u.Route), inert(u.Pattern), inert(u.Key), inert(u.Limit), string(u.State)}, numbers...))
	}
	return csv.NewWriter(out).WriteAll(rows)
}

// inert keeps a spreadsheet from reading text as a formula. In many locales a spreadsheet splits a line at semicolons
// whatever the quotes, so those are percent-encoded, as a key's other separators already are.
func inert(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		text = printable(text)
	}
	text = strings.ReplaceAll(text, ";", "%3B")
	if trimmed := strings.TrimLeft(text, " "); trimmed != "" && strings.ContainsAny(trimmed[:1], `=+-@"`) {
		return "'" + text
	}
	return text
}

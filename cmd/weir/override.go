package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/internal/command/admin"
	"weir/limiter"
)

func newOverrideCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "override",
		Short: "Give a tenant or an API key a limit of its own, at run time",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		newSetOverrideCommand(),
		newUnsetOverrideCommand(),
		withRedis(&cobra.Command{Use: "list POLICY", Short: "List the overrides that were set at run time", Args: argCount(1, 1)}, listOverrides),
	)
	return cmd
}

func newSetOverrideCommand() *cobra.Command {
	var rule, duration string
	cmd := &cobra.Command{
		Use:   "set POLICY SOURCE VALUE LIMIT",
		Short: "Give one value of SOURCE a limit of its own",
		Long: "Give one value of SOURCE a limit of its own. Proxies see the change within two seconds.\n" +
			"Without --rule, it is for the rules whose override is by SOURCE; if their windows differ, for those that have one of LIMIT's.\n" +
			"A secret value is hashed before it goes to Redis; it may also be given as sha256:HEX.",
		Example: "  weir override set policy.yaml claim:org acme 10/s,500/1m --redis 127.0.0.1:6379",
		Args:    argCount(4, 4),
	}
	cmd.Flags().StringVar(&rule, "rule", "", "the `name` of the one rule that the override is for")
	cmd.Flags().StringVar(&duration, "for", "", "end the override after this `duration`, such as 15m or 7d; an earlier one then applies again")
	return withRedis(cmd, func(s session, args []string) (err error) {
		var length limiter.Duration
		if cmd.Flags().Changed("for") {
			if length, err = config.ParseDuration(duration); err != nil {
				return fmt.Errorf("--for: %w", err)
			}
		}
		target, err := targetOf(cmd, args, rule)
		if err != nil {
			return err
		}
		o, err := s.SetOverride(cmd.Context(), target, args[2], length)
		if err != nil {
			return err
		}
		s.warnOfOverrides(o)
		return s.print(o, func() error { return s.printOverrides(o) })
	})
}

// targetOf rejects an empty --rule, as from a variable that is not set, which would reach every rule.
func targetOf(cmd *cobra.Command, args []string, rule string) (admin.Target, error) {
	if rule == "" && cmd.Flags().Changed("rule") {
		return admin.Target{}, errors.New("--rule: want the name of a rule")
	}
	return admin.Target{By: args[0], Value: args[1], Rule: rule}, nil
}

func newUnsetOverrideCommand() *cobra.Command {
	var rule string
	cmd := &cobra.Command{
		Use: "unset POLICY SOURCE VALUE", Short: "Remove an override", Args: argCount(3, 3),
		Long: "Remove a value's overrides that name no rule, or with --rule those that name that one.",
	}
	cmd.Flags().StringVar(&rule, "rule", "", "the `name` of the rule that the override was set for")
	return withRedis(cmd, func(s session, args []string) error {
		target, err := targetOf(cmd, args, rule)
		if err != nil {
			return err
		}
		removal, err := s.UnsetOverride(cmd.Context(), target)
		if err != nil {
			return err
		}
		return s.printRemoval(removal)
	})
}

func (s session) printRemoval(removal admin.Removal) error {
	whom := removal.Target.By + " " + printable(removal.Target.Value)
	for _, o := range removal.Kept {
		how := "without --rule"
		if o.Rule != "" {
			how = "with --rule " + printable(o.Rule)
		}
		s.cmd.PrintErrf("note: %s still has the override of %s; unset that %s\n", whom, printable(limitsText(o)), how)
	}
	result := struct {
		admin.Override
		Removed bool `json:"removed"`
	}{Override: admin.Override{Target: removal.Target, Rules: []string{}}}
	var limits []string
	for _, o := range slices.Backward(removal.Removed) {
		result.Override, result.Removed, limits = o, true, append(limits, printable(limitsText(o)))
	}
	if rule := removal.Target.Rule; rule != "" {
		whom += " under " + printable(rule)
	}
	return s.print(result, func() error {
		switch {
		case result.Removed:
			return s.say("Removed the override of %s for %s.", strings.Join(limits, " and "), whom)
		case removal.Kept != nil:
			return s.say("Removed nothing.")
		}
		return s.say("No override was set at run time for %s.", whom)
	})
}

func listOverrides(s session, _ []string) error {
	overrides, err := s.Overrides(s.cmd.Context())
	if err != nil {
		return err
	}
	s.warnOfOverrides(overrides...)
	return s.print(overrides, func() error { return s.printOverrides(overrides...) })
}

func (s session) warnOfOverrides(overrides ...admin.Override) {
	for _, o := range overrides {
		for _, warning := range o.Warnings {
			s.cmd.PrintErrf("warning: %s %s: %s\n", o.By, printable(o.Value), printable(warning))
		}
	}
}

func (s session) printOverrides(overrides ...admin.Override) error {
	if len(overrides) == 0 {
		return s.say("No override has been set at run time.")
	}
	table := newTable(s.cmd.OutOrStdout(), "SOURCE", "VALUE", "LIMIT", "RULES")
	for _, o := range overrides {
		rules := cmp.Or(strings.Join(o.Rules, ","), "none: "+o.Problem)
		if o.Rule != "" {
			rules += " (--rule " + o.Rule + ")"
		}
		table.row(o.By, o.Value, limitsText(o), rules)
	}
	return table.Flush()
}

// limitsText returns an override's limit and those that follow it, as in "1000/1m for 2h0m0s, then 500/1m".
func limitsText(o admin.Override) string {
	text := o.Limit
	if !o.Until.IsZero() {
		text += " for " + timeLeft(o.Until)
	}
	for _, next := range o.Then {
		text += ", then " + next.Limit + untilText(next.Until)
	}
	return text
}

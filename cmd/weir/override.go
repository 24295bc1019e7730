package main

import (
	"cmp"
	"fmt"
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
		withRedis(&cobra.Command{Use: "unset POLICY SOURCE VALUE", Short: "Remove an override", Args: argCount(3, 3)}, unsetOverride),
		withRedis(&cobra.Command{Use: "list POLICY", Short: "List the overrides that were set at run time", Args: argCount(1, 1)}, listOverrides),
	)
	return cmd
}

func newSetOverrideCommand() *cobra.Command {
	var duration string
	cmd := &cobra.Command{
		Use:   "set POLICY SOURCE VALUE LIMIT",
		Short: "Set an override in every rule whose override is by SOURCE",
		Long: "Set an override in every rule whose override is by SOURCE. Proxies see the change within two seconds.\n" +
			"A secret value is hashed before it goes to Redis; it may also be given as sha256:HEX.",
		Example: "  weir override set policy.yaml claim:org acme 10/s,500/1m --redis 127.0.0.1:6379",
		Args:    argCount(4, 4),
	}
	cmd.Flags().StringVar(&duration, "for", "", "end the override after this `duration`, such as 15m or 7d")
	return withRedis(cmd, func(s session, args []string) (err error) {
		var length limiter.Duration
		if cmd.Flags().Changed("for") {
			if length, err = config.ParseDuration(duration); err != nil {
				return fmt.Errorf("--for: %w", err)
			}
		}
		o, err := s.SetOverrideFor(cmd.Context(), args[0], args[1], args[2], length)
		if err != nil {
			return err
		}
		s.warnOfOverrides(o)
		return s.print(o, func() error { return s.printOverrides(o) })
	})
}

func unsetOverride(s session, args []string) error {
	o, existed, err := s.UnsetOverride(s.cmd.Context(), args[0], args[1])
	if err != nil {
		return err
	}
	result := struct {
		admin.Override
		Removed bool `json:"removed"`
	}{o, existed}
	return s.print(result, func() error {
		if !existed {
			return s.say("No override was set at run time for %s %s.", o.By, printable(o.Value))
		}
		return s.say("Removed the override of %s for %s %s.", printable(o.Limit), o.By, printable(o.Value))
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
		limit := o.Limit
		if !o.Until.IsZero() {
			limit += " for " + timeLeft(o.Until)
		}
		table.row(o.By, o.Value, limit, cmp.Or(strings.Join(o.Rules, ","), "none: "+o.Problem))
	}
	return table.Flush()
}

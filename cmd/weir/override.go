package main

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"

	"weir/internal/command/admin"
)

func newOverrideCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "override",
		Short: "Give a tenant or an API key a limit of its own, at run time",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		withRedis(&cobra.Command{
			Use:   "set POLICY SOURCE VALUE LIMIT",
			Short: "Set an override in every rule whose override is by SOURCE",
			Long: "Set an override in every rule whose override is by SOURCE. Proxies see the change within two seconds.\n" +
				"A secret value is hashed before it goes to Redis; it may also be given as sha256:HEX.",
			Example: "  weir override set policy.yaml claim:org acme 10/s,500/1m --redis 127.0.0.1:6379",
			Args:    argCount(4, 4),
		}, setOverride),
		withRedis(&cobra.Command{Use: "unset POLICY SOURCE VALUE", Short: "Remove an override", Args: argCount(3, 3)}, unsetOverride),
		withRedis(&cobra.Command{Use: "list POLICY", Short: "List the overrides that were set at run time", Args: argCount(1, 1)}, listOverrides),
	)
	return cmd
}

func setOverride(s session, args []string) error {
	o, err := s.SetOverride(s.cmd.Context(), args[0], args[1], args[2])
	if err != nil {
		return err
	}
	s.warnOfOverrides(o)
	return s.print(o, func() error { return s.printOverrides(o) })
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
		table.row(o.By, o.Value, o.Limit, cmp.Or(strings.Join(o.Rules, ","), "none: "+o.Problem))
	}
	return table.Flush()
}

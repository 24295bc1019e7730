package main

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/internal/command/admin"
)

const rangesHelp = `
RANGE is an address or a CIDR range. With none, or with -, they are read from standard input, one on a line; # and ; start a comment.
Proxies see the change within two seconds. The longest range that contains an address wins.`

// mostRowsAfterChange keeps a change of many ranges from flooding the terminal.
const mostRowsAfterChange = 20

func newAddressCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "address",
		Short: "Refuse or exempt address ranges under the whole policy, at run time",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		newSetAddressCommand(admin.Deny, "Refuse the requests from some ranges for a time"),
		newSetAddressCommand(admin.Allow, "Exempt the requests from some ranges from every rule for a time"),
		withRedis(&cobra.Command{
			Use: "remove POLICY RANGE...", Short: "End what was set for some ranges", Long: "End what was set for exactly these ranges.\n" + rangesHelp,
			Args: argCount(1, math.MaxInt),
		}, removeAddresses),
		withRedis(&cobra.Command{Use: "list POLICY", Short: "List the ranges that are denied or allowed", Args: argCount(1, 1)}, listAddresses),
	)
	return cmd
}

func newSetAddressCommand(action admin.AddressAction, short string) *cobra.Command {
	var duration string
	cmd := &cobra.Command{
		Use:     string(action) + " POLICY RANGE... --for DURATION",
		Short:   short,
		Long:    short + ".\n" + rangesHelp,
		Example: "  weir address " + string(action) + " policy.yaml 192.0.2.0/24 --for 1h --redis 127.0.0.1:6379",
		Args:    argCount(1, math.MaxInt),
	}
	cmd.Flags().StringVar(&duration, "for", "", "the `duration`, such as 15m or 7d")
	return withRedis(cmd, func(s session, args []string) error {
		if duration == "" {
			return errors.New("give --for DURATION, such as 15m or 7d")
		}
		length, err := config.ParseDuration(duration)
		if err != nil {
			return fmt.Errorf("--for: %w", err)
		}
		ranges, err := s.readRanges(args)
		if err != nil {
			return err
		}
		rules, err := s.SetAddresses(cmd.Context(), ranges, action, length)
		if err != nil {
			return err
		}
		if action == admin.Deny && slices.ContainsFunc(ranges, func(r netip.Prefix) bool { return r.Bits() == 0 }) {
			cmd.PrintErrln("warning: a range of /0 refuses every client that is not exempt or in an allowed range")
		}
		return s.print(rules, func() error { return s.printChange("Set", rules) })
	})
}

func removeAddresses(s session, args []string) error {
	ranges, err := s.readRanges(args)
	if err != nil {
		return err
	}
	removed, err := s.RemoveAddresses(s.cmd.Context(), ranges)
	if err != nil {
		return err
	}
	if len(removed) < len(ranges) {
		s.cmd.PrintErrf("note: nothing was set for %d of the %d; to let in part of a denied range, allow that part\n", len(ranges)-len(removed), len(ranges))
	}
	return s.print(removed, func() error {
		if len(removed) > 0 && len(removed) <= mostRowsAfterChange {
			_ = s.say("Removed:") // Printing the table would return the same error.
		}
		return s.printChange("Removed", removed)
	})
}

func listAddresses(s session, _ []string) error {
	rules, err := s.Addresses(s.cmd.Context())
	if err != nil {
		return err
	}
	return s.print(rules, func() error {
		if len(rules) == 0 {
			return s.say("No range is denied or allowed.")
		}
		return s.printAddresses(rules)
	})
}

// noteDeniedRanges follows an unlock, which lifts no range.
func (s session) noteDeniedRanges(caller admin.Caller) {
	standings, err := s.RangeStandings(s.cmd.Context(), caller)
	if err != nil {
		s.cmd.PrintErrln("warning:", err)
	}
	for _, standing := range standings {
		if standing.State == admin.Denied {
			s.cmd.PrintErrf("note: %s is still denied; see weir address remove, and weir address allow\n", strings.TrimPrefix(standing.Key, "ip="))
		}
	}
}

// readRanges returns all the ranges or none, so that a bad line changes nothing.
func (s session) readRanges(args []string) (ranges []netip.Prefix, err error) {
	if len(args) > 0 && !slices.Equal(args, []string{stdinPath}) {
		for _, arg := range args {
			network, err := admin.ParseRange(arg)
			if err != nil {
				return nil, err
			}
			ranges = append(ranges, network)
		}
		return ranges, nil
	}

	if s.cmd.Flags().Arg(0) == stdinPath {
		return nil, errors.New("the policy comes from standard input, so give the ranges as arguments")
	}
	lines := bufio.NewScanner(s.cmd.InOrStdin())
	for number := 1; lines.Scan(); number++ {
		text := strings.TrimPrefix(lines.Text(), "\ufeff")
		if comment := strings.IndexAny(text, "#;"); comment >= 0 {
			text = text[:comment]
		}
		if strings.TrimSpace(text) == "" {
			continue
		}
		network, err := admin.ParseRange(text)
		if err != nil {
			return nil, fmt.Errorf("standard input, line %d: %w", number, err)
		}
		ranges = append(ranges, network)
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("standard input: %w", err)
	}
	if len(ranges) == 0 {
		return nil, errors.New("standard input contains no address or range")
	}
	return ranges, nil
}

func (s session) printChange(verb string, rules []admin.AddressRule) error {
	if len(rules) == 0 || len(rules) > mostRowsAfterChange {
		return s.say("%s %s.", verb, pluralize(len(rules), "range"))
	}
	return s.printAddresses(rules)
}

func (s session) printAddresses(rules []admin.AddressRule) error {
	table := newTable(s.cmd.OutOrStdout(), "RANGE", "ACTION", "ENDS IN")
	for _, rule := range rules {
		table.row(rule.Range, rule.Action, timeLeft(rule.Until))
	}
	return table.Flush()
}

// timeLeft gives minutes for an end that is ten or more away, and "" for the zero time.
func timeLeft(until time.Time) string {
	switch left := time.Until(until); {
	case until.IsZero():
		return ""
	case left >= 10*time.Minute:
		return left.Round(time.Minute).String()
	default:
		return max(left.Round(time.Second), time.Second).String()
	}
}

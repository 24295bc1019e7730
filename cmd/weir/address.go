package main

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/internal/command/admin"
	"weir/internal/command/blocklist"
)

const rangesHelp = `
RANGE is an address, a CIDR range, or a file with one on each line. With none, or with -, that list is standard input.
A list that is denied spares loopback, private, link-local and allowed addresses.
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
		named, listed, err := s.readRanges(args)
		if err == nil && action == admin.Deny && listed != nil {
			listed, err = s.spare(listed)
		}
		if err != nil {
			return err
		}
		ranges := slices.Concat(named, listed)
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
	named, listed, err := s.readRanges(args)
	if err != nil {
		return err
	}
	ranges := slices.Concat(named, listed)
	for _, network := range listed {
		if pieces := admin.WithoutInternal(network); len(pieces) > 0 && pieces[0] != network {
			ranges = append(ranges, pieces...) // That is how deny has set it.
		}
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

// readRanges returns the ranges that are arguments, and those in lists. It returns all or none, so that a bad line changes nothing.
func (s session) readRanges(args []string) (named, listed []netip.Prefix, err error) {
	if len(args) == 0 {
		args = []string{stdinPath}
	}
	if err := checkStdinOnce(args); err != nil {
		return nil, nil, err
	}
	for _, arg := range args {
		network, notARange := blocklist.ParseRange(arg)
		if notARange == nil {
			named = append(named, network)
			continue
		}
		list, err := s.readList(arg)
		switch {
		case errors.Is(err, fs.ErrNotExist) && config.CheckHostBits(arg) != nil:
			return nil, nil, notARange
		case errors.Is(err, fs.ErrNotExist):
			return nil, nil, fmt.Errorf("%w, and there is no such file", notARange)
		case err != nil:
			return nil, nil, err
		}
		listed = append(listed, list...)
	}
	return named, listed, nil
}

func (s session) readList(path string) ([]netip.Prefix, error) {
	if path == stdinPath {
		if s.cmd.Flags().Arg(0) == stdinPath {
			return nil, errors.New("the policy comes from standard input, so give the ranges as arguments or in a file")
		}
		return blocklist.Read("standard input", s.cmd.InOrStdin())
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return blocklist.Read(path, file)
}

// spare leaves out of a block list what it must not deny, and says how much that is.
func (s session) spare(list []netip.Prefix) ([]netip.Prefix, error) {
	left, spared, err := s.Spare(s.cmd.Context(), list)
	if err != nil {
		return nil, err
	}
	if skipped := spared.Internal + spared.Allowed; skipped > 0 {
		s.cmd.PrintErrf("note: skipped %s of the list: %d loopback, private or link-local, and %d allowed; to deny one all the same, give it as an argument\n",
			pluralize(skipped, "range"), spared.Internal, spared.Allowed)
	}
	if spared.Partly > 0 {
		s.cmd.PrintErrf("note: skipped the loopback, private, link-local or allowed addresses within %s of the list, and denied the rest\n", pluralize(spared.Partly, "range"))
	}
	return left, nil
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
		ends := timeLeft(rule.Until)
		for _, next := range rule.Then {
			ends += ", then " + string(next.Action) + untilText(next.Until)
		}
		table.row(rule.Range, rule.Action, ends)
	}
	return table.Flush()
}

// untilText returns " until 2h0m0s from now", or "" for the zero time.
func untilText(until time.Time) string {
	if until.IsZero() {
		return ""
	}
	return " until " + timeLeft(until) + " from now"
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

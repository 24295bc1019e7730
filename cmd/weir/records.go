package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/internal/command/admin"
	"weir/limiter"
)

const keyHelp = `
KEY is a plain value such as an email or an address, SOURCE=VALUE, or a key as a log line shows it.
Several are the parts of one key. A part that is left out stands for any.`

const (
	noRecord       = "No rule has a record of this key."
	nothingRefuses = "Nothing refuses this key. To clear its counts all the same, name a --rule."
)

// queryFlags narrow down which records a KEY selects.
type queryFlags struct {
	rule string
	with []string
}

func (f *queryFlags) addTo(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.rule, "rule", "", "the `name` of the rule")
	cmd.Flags().StringArrayVar(&f.with, "with", nil, "a value that picks the caller's override, as `SOURCE=VALUE`; repeatable")
}

func (f *queryFlags) query(policy *config.Policy, keys []string) (query admin.Query, err error) {
	query.Rule = f.rule
	query.Facts, err = parseSourceAssignments(policy, "--with", f.with)
	if err != nil {
		return query, err
	}
	query.Caller, err = admin.ParseCaller(policy, keys)
	return query, err
}

func newStatusCommand() *cobra.Command {
	var f queryFlags
	cmd := &cobra.Command{
		Use:     "status POLICY KEY...",
		Short:   "Show which limits refuse a caller, and for how long",
		Long:    "Show which limits refuse a caller, and for how long.\n" + keyHelp,
		Example: "  weir status policy.yaml ana@example.com --redis 127.0.0.1:6379",
		Args:    argCount(2, math.MaxInt),
	}
	f.addTo(cmd)
	states := addStateFlag(cmd)
	return withRedisOrProxies(cmd, f.statusOnProxies, func(s session, keys []string) error {
		if len(*states) > 0 {
			return s.listInStates(f, *states, keys)
		}
		query, err := f.query(s.policy, keys)
		if err != nil {
			return err
		}
		standings, err := s.StatusWithRanges(cmd.Context(), query)
		if err == nil && len(standings) == 0 {
			err = s.explainNoRecords(query, keys)
		}
		if err != nil {
			return err
		}
		return s.print(standings, func() error { return s.printStandings(standings, noRecord) })
	})
}

func newUnlockCommand() *cobra.Command {
	var f queryFlags
	cmd := &cobra.Command{
		Use:   "unlock POLICY KEY...",
		Short: "Lift a caller's locks and blocks",
		Long: "Clear every record that refuses a caller, or with --rule all their records under that rule.\n" +
			"Proxies see the change within a second.\n" + keyHelp,
		Example: "  weir unlock policy.yaml ana@example.com --redis 127.0.0.1:6379",
		Args:    argCount(2, math.MaxInt),
	}
	f.addTo(cmd)
	return withRedisOrProxies(cmd, f.unlockOnProxies, func(s session, keys []string) error {
		query, err := f.query(s.policy, keys)
		if err != nil {
			return err
		}
		cleared, kept, err := s.Unlock(cmd.Context(), query)
		if err == nil && len(cleared)+len(kept) == 0 {
			err = s.explainNoRecords(query, keys)
		}
		if err != nil {
			return err
		}
		s.noteDeniedRanges(query.Caller)
		return s.print(map[string][]admin.Standing{"cleared": cleared, "kept": kept}, func() error {
			if len(kept) > 0 && len(cleared) == 0 {
				return s.say(nothingRefuses)
			}
			if len(cleared) > 0 {
				_ = s.say("Cleared:") // Printing the table would return the same error.
			}
			return s.printStandings(cleared, noRecord)
		})
	})
}

type blockFlags struct {
	queryFlags
	duration, virtualHost string
}

func (f *blockFlags) blockQuery(policy *config.Policy, keys []string) (query admin.Query, length limiter.Duration, err error) {
	if f.rule == "" || f.duration == "" {
		return query, 0, errors.New("a block needs --rule NAME and --for DURATION")
	}
	length, err = config.ParseDuration(f.duration)
	if err != nil {
		return query, 0, fmt.Errorf("--for: %w", err)
	}
	query, err = f.query(policy, keys)
	query.VirtualHost = f.virtualHost
	return query, length, err
}

func newBlockCommand() *cobra.Command {
	var f blockFlags
	cmd := &cobra.Command{
		Use:     "block POLICY KEY... --rule NAME --for DURATION",
		Short:   "Block a caller's requests under one rule for a time",
		Long:    "Block a caller's requests under one rule for a time. unlock ends it sooner.\n" + keyHelp,
		Example: "  weir block policy.yaml 203.0.113.7 --rule general --for 1h --redis 127.0.0.1:6379",
		Args:    argCount(2, math.MaxInt),
	}
	f.addTo(cmd)
	cmd.Flags().StringVar(&f.duration, "for", "", "the block's `duration`, such as 15m or 7d")
	cmd.Flags().StringVar(&f.virtualHost, "virtual-host", "", "for a route's rule, the `name` of Envoy's virtual host (default: all in which it has counted)")
	return withRedisOrProxies(cmd, f.blockOnProxies, func(s session, keys []string) error {
		query, length, err := f.blockQuery(s.policy, keys)
		if err != nil {
			return err
		}
		blocking, err := s.Block(cmd.Context(), query, length)
		if err != nil {
			return err
		}
		for _, warning := range blocking.Warnings {
			cmd.PrintErrln("warning:", warning)
		}
		return s.print(blocking, func() error { return s.printStandings(blocking.Blocked, "") })
	})
}

func newTopCommand() *cobra.Command {
	var rule string
	var count int
	cmd := &cobra.Command{
		Use:   "top POLICY",
		Short: "List the keys with the most refusals",
		Long:  "List the keys with the most refusals. A key's refusals are kept for as long as its record.",
		Args:  argCount(1, 1),
	}
	cmd.Flags().StringVar(&rule, "rule", "", "the `name` of the rule")
	cmd.Flags().IntVarP(&count, "count", "n", 20, "how many keys to list")
	return withRedis(cmd, func(s session, _ []string) error {
		if count < 1 {
			return errors.New("--count must be positive")
		}
		top, err := s.Top(cmd.Context(), rule, count)
		if err == nil && len(top) == 0 {
			err = s.checkRule(rule)
		}
		if err != nil {
			return err
		}
		return s.print(top, func() error {
			if len(top) == 0 {
				return s.say("No key has been refused lately.")
			}
			table := newTable(cmd.OutOrStdout(), "REFUSALS", "COUNTER", "KEY")
			for _, offender := range top {
				table.row(offender.Refusals, offender.Counter, offender.Key)
			}
			return table.Flush()
		})
	})
}

// checkRule fails if the policy has no such rule. Call it only after a search found
// nothing, because the records of a route's rule can be found without its file.
func (s session) checkRule(name string) error {
	if name != "" && !s.HasRule(name) {
		return fmt.Errorf("there is no enabled rule named %q", name)
	}
	return nil
}

// explainNoRecords points out the mistakes that make a search find nothing although the caller has records.
func (s session) explainNoRecords(query admin.Query, keys []string) error {
	if len(keys) > 1 && s.HasRule(keys[0]) {
		return fmt.Errorf("no key has %q as a part; to name the rule, write --rule %[1]s", keys[0])
	}
	if err := cmp.Or(s.checkRule(query.Rule), s.CheckAddresses(query.Caller)); err != nil {
		return err
	}
	switch {
	case len(keys) > 1:
		s.cmd.PrintErrf("note: the %d words name one key, which has them all as its parts; for several callers, run the command once for each\n", len(keys))
	case strings.Contains(keys[0], ",") && !strings.Contains(keys[0], "="):
		s.cmd.PrintErrln("note: the word names one key, commas included; for several callers, run the command once for each")
	case strings.Contains(keys[0], "*"):
		s.cmd.PrintErrln("note: a key is compared as exact text, and * is no wildcard")
	}
	secret := "set"
	if s.policy.Secret == "" {
		secret = "empty"
	}
	s.cmd.PrintErrf("note: the policy's prefix (%s here) and secret (%s here) must be the same as in the proxies\n", s.policy.Store.RedisPrefix(), secret)
	return nil
}

package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"weir/internal/command/admin"
)

// replicas is a session on the local stores of the proxies that --proxy names. Its session has no Admin.
type replicas struct {
	session
	proxies *admin.Proxies
}

// withRedisOrProxies is withRedis for a command that runs onProxies instead if it is given --proxy.
func withRedisOrProxies(cmd *cobra.Command, onProxies func(r replicas, args []string) error, onRedis func(s session, args []string) error) *cobra.Command {
	urls := cmd.Flags().StringArray("proxy", nil, "use the local store of the proxy at this `URL`, through the policy's admin path; repeatable")
	f := addRedisFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(*urls) == 0 {
			return f.run(cmd, args, onRedis)
		}
		if err := checkNoRedisFlag(cmd); err != nil {
			return err
		}
		policy, err := f.load(cmd, args[0])
		if err != nil {
			return err
		}
		proxies, err := admin.NewProxies(policy.Policy, policy.routes, *urls)
		if err != nil {
			return fmt.Errorf("--proxy: %w", err)
		}
		return onProxies(replicas{session{cmd: cmd, policy: policy.Policy, json: f.json}, proxies}, args[1:])
	}
	return cmd
}

func checkNoRedisFlag(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if strings.HasPrefix(flag.Name, "redis") || flag.Name == "state" {
			err = fmt.Errorf("--%s is for Redis, and cannot go with --proxy", flag.Name)
		}
	})
	return err
}

func (f *queryFlags) statusOnProxies(r replicas, keys []string) error {
	query, err := f.query(r.policy, keys)
	if err != nil {
		return err
	}
	report, err := r.proxies.Status(r.cmd.Context(), query)
	if err != nil {
		return err
	}
	return r.printReport(report, report.Standings, func() error { return r.printByProxy(report, report.Standings, noRecord) })
}

func (f *queryFlags) unlockOnProxies(r replicas, keys []string) error {
	query, err := f.query(r.policy, keys)
	if err != nil {
		return err
	}
	report, err := r.proxies.Unlock(r.cmd.Context(), query)
	if err != nil {
		return err
	}
	return r.printReport(report, map[string][]admin.ProxyStanding{"cleared": report.Cleared, "kept": report.Kept}, func() error {
		if len(report.Cleared) > 0 {
			_ = r.say("Cleared:") // Printing the table would return the same error.
		} else if len(report.Kept) > 0 {
			r.noteUnknowns(standingsOf(report.Kept))
			return r.say(nothingRefuses)
		}
		return r.printByProxy(report, report.Cleared, noRecord)
	})
}

func (f *blockFlags) blockOnProxies(r replicas, keys []string) error {
	query, length, err := f.blockQuery(r.policy, keys)
	if err != nil {
		return err
	}
	report, err := r.proxies.Block(r.cmd.Context(), query, length)
	if err != nil {
		return err
	}
	blocking := struct {
		Blocked  []admin.ProxyStanding `json:"blocked"`
		Warnings []string              `json:"warnings"`
	}{report.Blocked, report.Warnings}
	return r.printReport(report, blocking, func() error { return r.printByProxy(report, report.Blocked, "") })
}

// printReport prints what the proxies that answered have done, and fails if any did not.
func (r replicas) printReport(report admin.Report, value any, text func() error) error {
	for _, warning := range report.Warnings {
		r.cmd.PrintErrln("warning:", warning)
	}
	err := r.print(value, text)
	for _, failure := range report.Failures {
		r.cmd.PrintErrln("weir:", printable(failure.Error()))
	}
	if err == nil && report.Failures != nil {
		return errReported
	}
	return err
}

func (r replicas) printByProxy(report admin.Report, standings []admin.ProxyStanding, ifNone string) error {
	switch {
	case len(standings) > 0:
	case report.Failures != nil: // A proxy that did not answer may have a record.
		return nil
	default:
		return r.say("%s", ifNone)
	}
	table := newTable(r.cmd.OutOrStdout(), "RULE", "STATE", "WAIT", "USED", "LIMIT", "PROXY", "KEY")
	for _, s := range standings {
		for _, window := range windowsOf(s.Standing) {
			table.row(append(windowCells(s.Standing, window), s.Proxy, s.Key)...)
		}
	}
	err := table.Flush()
	r.noteUnknowns(standingsOf(standings))
	return err
}

func standingsOf(byProxy []admin.ProxyStanding) (standings []admin.Standing) {
	for _, s := range byProxy {
		standings = append(standings, s.Standing)
	}
	return standings
}

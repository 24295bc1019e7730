package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"weir/internal/command/replay"
)

func newReplayCommand() *cobra.Command {
	var policy policyFlags
	var options replay.Options
	var fields []string
	var top int
	cmd := &cobra.Command{
		Use:   "replay POLICY ACCESS_LOG...",
		Short: "Say who in an access log would have been refused",
		Long: "Say who in an access log would have been refused, by rule and key,\n" +
			"and show the keys' peaks, from which to choose a limit.\n" +
			"A log may be Envoy's, Istio's, nginx's, Caddy's, Traefik's or an AWS load balancer's, or JSON.\n" +
			"It may be gzipped, or inside Docker's json-file.\n" +
			"Several are merged by time, and - is standard input.",
		Example: "  weir replay policy.yaml access.log --field claim:sub=user_id",
		Args:    argCount(2, math.MaxInt),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := checkStdinOnce(args); err != nil {
				return err
			}
			loaded, err := policy.load(cmd, args[0])
			if err != nil {
				return err
			}
			if top < 0 || options.TrustedHops < 0 {
				return errors.New("--top and --trusted-hops cannot be negative")
			}
			options.Routes = loaded.routes
			options.Fields, err = parseSourceAssignments(loaded.Policy, "--field", fields)
			if err != nil {
				return err
			}
			run, err := replay.New(loaded.Policy, options)
			if err != nil {
				return err
			}
			var inputs []replay.Input
			ticker := time.NewTicker(progressInterval)
			defer ticker.Stop()
			for _, path := range args[1:] {
				inputs = append(inputs, logInput(cmd, path, ticker.C))
			}
			if err := run.Read(cmd.Context(), inputs); err != nil {
				return err
			}
			report := run.Finish(top)
			for _, log := range report.Logs {
				if options.TrustedHops > 0 && log.Forwarded == 0 {
					cmd.PrintErrf("warning: %s has no X-Forwarded-For, so --trusted-hops changes nothing there\n", log.Name)
				}
			}
			if policy.json {
				return printJSON(cmd.OutOrStdout(), report)
			}
			return printReport(cmd.OutOrStdout(), report)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&fields, "field", nil, "take a source from a JSON log's field, as `SOURCE=FIELD`; repeatable")
	flags.IntVar(&options.TrustedHops, "trusted-hops", 0, "how many proxies stood in front of the one that logged; the client is then taken from X-Forwarded-For")
	flags.IntVar(&top, "top", 10, "how many keys to list for each rule")
	policy.addTo(cmd)
	return cmd
}

// progressInterval is long enough that a short log prints no progress.
const progressInterval = 2 * time.Second

// logInput returns the log at path, which reports its progress when there is a tick.
func logInput(cmd *cobra.Command, path string, ticks <-chan time.Time) replay.Input {
	share := func() string { return "" }
	info, err := os.Stat(path)
	// On some systems /dev/stdin and /dev/fd/N keep their offset when they are opened again.
	isFile := err == nil && info.Mode().IsRegular() && !strings.HasPrefix(path, "/dev/")
	return replay.Input{
		Name:      path,
		CanReopen: path != stdinPath && isFile,
		Open: func() (io.ReadCloser, error) {
			if path == stdinPath {
				return io.NopCloser(cmd.InOrStdin()), nil
			}
			file, err := os.Open(path)
			share = func() string { return percentRead(file) }
			return file, err
		},
		Progress: func(requests int) {
			select {
			case <-ticks:
				cmd.PrintErrf("%s: %s so far%s\n", path, pluralize(requests, "request"), share())
			default:
			}
		},
	}
}

// percentRead returns how much of the file has been read, or "" for a file with no size, such as a pipe.
func percentRead(file *os.File) string {
	info, statErr := file.Stat()
	offset, err := file.Seek(0, io.SeekCurrent)
	if statErr != nil || err != nil || info.Size() == 0 {
		return ""
	}
	return fmt.Sprintf(" (%d%%)", 100*offset/info.Size())
}

func printReport(out io.Writer, r replay.Report) error {
	fmt.Fprintf(out, "%s from %s to %s; %d would have been refused\n\n",
		pluralize(r.Requests, "request"), r.From.Format(time.RFC3339), r.To.Format(time.RFC3339), r.Refused)
	rules := newTable(out, "RULE", "ALLOWED", "REFUSED", "SHADOWED", "NO KEY", "KEYS OVER")
	for _, rule := range r.Rules {
		rules.row(ruleLabel(rule.Name, rule.Route, ""), rule.Allowed, rule.Refused, rule.Shadowed, rule.MissingKey, rule.KeyCount)
	}
	if err := rules.Flush(); err != nil {
		return err
	}

	var keys [][]any
	for _, rule := range r.Rules {
		for _, key := range rule.Keys {
			keys = append(keys, []any{ruleLabel(rule.Name, rule.Route, ""), key.Key, key.Count, key.First.Format(time.RFC3339), key.Last.Format(time.RFC3339)})
		}
	}
	if err := printFurtherTable(out, keys, "RULE", "KEY", "OVER", "FIRST", "LAST"); err != nil {
		return err
	}
	if err := printPeaks(out, r.Rules); err != nil {
		return err
	}
	if caveats := caveatsOf(r); caveats != nil {
		fmt.Fprintf(out, "\n%s\n", strings.Join(caveats, "\n"))
	}
	return nil
}

// caveatsOf lists the reasons why the report may not be exact.
func caveatsOf(r replay.Report) (caveats []string) {
	add := func(needed bool, format string, args ...any) {
		if needed {
			caveats = append(caveats, fmt.Sprintf(format, args...))
		}
	}
	for _, rule := range r.Rules {
		effect := "so its figures are approximate"
		if rule.Allowed+rule.Refused+rule.Shadowed == 0 {
			effect = "and the rule applied to no request"
		}
		add(len(rule.Lacks) > 0, "%s: the log lacks %s, %s.", rule.Name, strings.Join(rule.Lacks, " and "), effect)
	}
	for _, log := range r.Logs {
		add(log.Skipped > 0, "%s: skipped %s with no HTTP request, first line %d.", log.Name, pluralize(log.Skipped, "line"), log.FirstSkipped)
		add(log.Outbound > 0, "%s: left out %s that a sidecar logged as outbound|, for its application's own calls.", log.Name, pluralize(log.Outbound, "line"))
	}
	add(r.Rejected > 0, "%s would have got a 400, for a key with too many or too long values.", pluralize(r.Rejected, "request"))
	add(r.OutOfOrder > 0, "%s came too far out of order, and counted late; sort the log by time.", pluralize(r.OutOfOrder, "request"))
	add(r.Evictions > 0, "The table was full, and dropped %s.", pluralize(r.Evictions, "count"))
	add(r.PeaksIncomplete, "The log has too many keys, so the peaks leave out those that came last.")
	return caveats
}

// ruleLabel returns a rule's name, with its entry of "routes" and its Envoy route if it has them.
func ruleLabel(rule, route, pattern string) string {
	if pattern != "" {
		rule += "[" + pattern + "]"
	}
	if route != "" {
		rule += "@" + route
	}
	return rule
}

// Bench measures what Weir costs against the same Envoy with no filter, beside the last release and Envoy's own limiters.
// One Envoy worker stands in front of nginx, under wrk, all on loopback. The last release is built from git's history.
//
// Single runs on a shared machine differ by tens of percent. So the proxies of a workload all run at once, take the load in turn
// for many short rounds, and are compared only within a round. A limiter that did not count its requests fails the run.
//
// The report goes to standard output, as Markdown. RATELIMIT_BIN adds envoyproxy/ratelimit, and ENVOY_PATH names another Envoy.
// It needs Linux. To see whether a change is faster than the module in old.wasm:
//
//	go run ./e2e/bench -workloads hot -variants local -latency-rounds 0 -footprint=false -module old.wasm -compare dist/weir.wasm
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"weir/internal/build/wasmbuild"
)

type options struct {
	starts                int
	rounds, latencyRounds int
	bodyRounds            int
	roundLength, warmUp   time.Duration
	storeTimeout          time.Duration
	workloads, variants   []string
	module, secondModule  string
	peer                  string
	footprint             bool
	chart                 string
}

func main() {
	log.SetFlags(log.Ltime)
	o := parseFlags()
	if err := o.validate(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	ok := within(ctx, func(s *scope) { run(s, o) })
	stop()
	if !ok {
		os.Exit(1)
	}
}

func parseFlags() options {
	o := options{peer: os.Getenv("RATELIMIT_BIN")}
	flag.IntVar(&o.starts, "starts", 1, "how many times to start the proxies of each workload, and run all its rounds")
	flag.IntVar(&o.rounds, "rounds", 15, "interleaved rounds of each workload; the workload single runs three times as many")
	flag.IntVar(&o.latencyRounds, "latency-rounds", 3, "further rounds of the workload keys, at one connection")
	flag.IntVar(&o.bodyRounds, "body-rounds", 5, "interleaved rounds of the workload bodies, in place of -rounds")
	flag.DurationVar(&o.roundLength, "round", time.Second, "each proxy's turn in a round, in whole seconds")
	flag.DurationVar(&o.warmUp, "warm-up", 2*time.Second, "load for each wasm filter before the rounds, in whole seconds")
	flag.DurationVar(&o.storeTimeout, "store-timeout", 100*time.Millisecond, "Weir's store.timeout; raise it on a busy machine")
	workloads := flag.String("workloads", strings.Join(workloadNames(), ","), "the workloads to run, or \"\" for none")
	chosen := flag.String("variants", strings.Join(variantNames(defaultVariants), ","),
		"the variants to run, where a workload has them, out of "+strings.Join(variantNames(variants), ","))
	flag.StringVar(&o.module, "module", "", "the module to measure (default a build of the current source)")
	flag.StringVar(&o.secondModule, "compare", "", "a second module, to run beside the first in every round")
	flag.BoolVar(&o.footprint, "footprint", true, "measure load time, memory and allocations too")
	flag.StringVar(&o.chart, "chart", "", "draw the workload keys into this SVG `file`, such as docs/throughput.svg")
	flag.Parse()
	o.workloads, o.variants = strings.FieldsFunc(*workloads, func(r rune) bool { return r == ',' }), strings.Split(*chosen, ",")
	return o
}

func (o options) validate() error {
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("want only flags, got %q", flag.Arg(0))
	case o.starts < 1 || o.rounds < 1 || o.bodyRounds < 1 || o.latencyRounds < 0:
		return errors.New("want -starts, -rounds and -body-rounds of 1 or more, and -latency-rounds of 0 or more")
	case !isWholeSeconds(o.roundLength) || !isWholeSeconds(o.warmUp):
		return errors.New("want -round and -warm-up in whole seconds, as wrk runs for no less")
	case slices.Contains(o.workloads, streamsWorkload) && !slices.Contains(o.variants, noFilter.name):
		return fmt.Errorf("the workload %s needs the variant %s", streamsWorkload, noFilter.name)
	case o.chart != "" && (!slices.Contains(o.workloads, keysWorkload) || !slices.Contains(o.variants, noFilter.name)):
		return fmt.Errorf("-chart needs the workload %s and the variant %s", keysWorkload, noFilter.name)
	}
	for _, file := range []string{o.module, o.secondModule, o.peer} {
		if _, err := os.Stat(file); file != "" && err != nil {
			return err
		}
	}
	return errors.Join(allKnown("workload", o.workloads, workloadNames()), allKnown("variant", o.variants, variantNames(variants)))
}

func (o options) runsRelease() bool {
	return slices.ContainsFunc(variants, func(v *variant) bool { return v.isReleased && slices.Contains(o.variants, v.name) })
}

func isWholeSeconds(d time.Duration) bool { return d > 0 && d%time.Second == 0 }

func allKnown(kind string, names, known []string) error {
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("unknown %s %q: want one of %s", kind, name, strings.Join(known, ", "))
		}
	}
	return nil
}

func run(s *scope, o options) {
	if o.module == "" {
		o.module = wasmbuild.Module(s)
	}
	o.module = snapshot(s, o.module)
	if o.secondModule != "" {
		o.secondModule = snapshot(s, o.secondModule)
	}
	if o.peer == "" && slices.Contains(o.variants, peer.name) {
		log.Print("RATELIMIT_BIN is not set, so envoyproxy/ratelimit is left out")
	}
	if o.runsRelease() {
		log.Printf("building the last release; -variants without %s leaves it out", released.name)
		releasedModule(s)
		releasedCommand(s)
	}
	b := &bench{options: o, backend: startNginx(s)}
	printSetup(os.Stdout, s, o)

	results := results{}
	for _, w := range workloads {
		if slices.Contains(o.workloads, w.name) {
			s.nested(func(s *scope) { results[w.name] = b.measure(s, w) })
			printWorkload(os.Stdout, w, results[w.name])
		}
	}
	var streams []*streamRow
	if slices.Contains(o.workloads, streamsWorkload) {
		s.nested(func(s *scope) { streams = measureStreams(s, o) })
		printStreams(os.Stdout, streams)
	}
	var bodies bodyResults
	if slices.Contains(o.workloads, bodiesWorkload) {
		s.nested(func(s *scope) { bodies = measureBodies(s, o) })
		printBodies(os.Stdout, bodies)
	}
	var cost *footprint
	if o.footprint {
		cost = b.measureFootprint(s)
		printFootprint(os.Stdout, cost)
	}
	printTargets(os.Stdout, slices.Concat(targets(results, cost), streamTargets(streams), bodyTargets(bodies)))

	if o.chart != "" {
		var svg bytes.Buffer
		s.check(drawChart(&svg, bars(results[keysWorkload])))
		s.check(os.WriteFile(o.chart, svg.Bytes(), 0o644))
	}
}

// snapshot copies a module, so that a build during the run cannot change what is measured.
func snapshot(s *scope, module string) string {
	code, err := os.ReadFile(module)
	s.check(err)
	return s.writeFile(filepath.Base(module), string(code))
}

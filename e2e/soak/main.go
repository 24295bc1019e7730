// Soak sends millions of mixed requests through Weir, on each Envoy release and each store, while clients
// hang up, others send large and unfinished bodies, and the policy is reloaded.
// It fails on a VM failure, a wrong answer, a lost lock or growing memory.
//
//	make soak ARGS='-requests 400000'
package main

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
)

// leastRequests is the smallest run in which each leg can warm up.
const leastRequests = 100_000

func main() {
	requests := flag.Int("requests", 5_000_000, "how many to send, over all four legs")
	only := flag.String("only", "", "run only the legs whose name contains this, such as 1.36 or redis")
	flag.Parse()
	if *requests < leastRequests || flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "soak: want no arguments, and -requests of at least %d\n", leastRequests)
		os.Exit(2)
	}

	legs := []leg{
		{version: envoybin.Newest, holdHeaders: true},
		{version: envoybin.Newest, onRedis: true},
		{version: envoybin.Oldest},
		{version: envoybin.Oldest, onRedis: true, holdHeaders: true},
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "leg\trequests\tnew keys\taborted\tlarge\tunfinished\treloads\tcut by reloads\tper second\tlocks kept\tevictions\tmemory, warm\tat the end\tgrowth\t")
	ran, passed := 0, true
	for _, l := range legs {
		if !strings.Contains(l.String(), *only) {
			continue
		}
		ran++
		l.requests = (*requests + len(legs) - 1) / len(legs)
		passed = harness.RunProgram(func(p *harness.Program) {
			f := l.run(p)
			fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%d\t%d\t%d\t%d\t%.0f\t%d of %d\t%d\t%d MB\t%d MB\t%+.1f%%\t\n",
				l, f.requests, f.newKeys, f.aborted, f.large, f.unfinished, f.reloads, f.cut, float64(f.requests)/f.elapsed.Seconds(),
				f.locksKept, sentinels, f.evictions, f.warmMemory>>20, f.finalMemory>>20, 100*f.growth())
		}) && passed
	}
	if ran == 0 {
		fmt.Fprintf(os.Stderr, "soak: no leg's name contains %q\n", *only)
		os.Exit(2)
	}
	table.Flush()
	if !passed {
		fmt.Println("FAIL")
		os.Exit(1)
	}
	fmt.Println("PASS")
}

package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

func (e entrant) label(withLoad bool) string {
	label := e.variant.label
	if withLoad && e.load.label != "" && e.variant != noFilter {
		label += ", " + e.load.label
	}
	if e.isSecond {
		label += ", second module"
	}
	return label
}

// printTable prints a Markdown table whose first line is its header.
func printTable(w io.Writer, lines [][]string) {
	rule := slices.Repeat([]string{"---"}, len(lines[0]))
	for _, cells := range slices.Insert(lines, 1, rule) {
		fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | "))
	}
	fmt.Fprintln(w)
}

// A comparison is a column of throughput ratios.
type comparison struct {
	title    string
	baseline func(*row) *row // nil if the row has none
}

// lastRelease returns the last release's row for the same store and load, or nil.
func (all rows) lastRelease(r *row) *row {
	switch r.variant {
	case onLocal, released:
		return all.under(released, r.load)
	case onRedis, releasedOnRedis:
		return all.under(releasedOnRedis, r.load)
	}
	return nil
}

func printWorkload(w io.Writer, work workload, all rows) {
	if len(all) == 0 {
		return
	}
	hasTwoLoads := slices.ContainsFunc(all, func(r *row) bool { return r.load != all[0].load })
	comparisons := []comparison{{"Throughput against the first row", func(*row) *row { return all[0] }}}
	if !all[0].variant.isReleased && slices.ContainsFunc(all, func(r *row) bool { return r.variant.isReleased }) {
		comparisons = append(comparisons, comparison{"Against the last release", all.lastRelease})
	}
	if hasTwoLoads {
		firstLoad := func(r *row) *row { return all.of(r.variant, r.isSecond)[0] }
		comparisons = append(comparisons, comparison{"Against " + all[0].load.label, firstLoad})
	}
	head := []string{""}
	for _, c := range comparisons {
		head = append(head, c.title)
	}
	lines := [][]string{append(head, "Requests a second", "CPU for a request, Envoy + services", "p50", "p99")}
	for _, r := range all {
		cells := []string{r.label(hasTwoLoads)}
		for _, c := range comparisons {
			cells = append(cells, ratioCell(r, c.baseline(r)))
		}
		lines = append(lines, append(cells,
			fmt.Sprintf("%.0f", r.samples.median(throughput)), cpuCell(r.samples), latencyCell(r.samples, p50), latencyCell(r.samples, p99)))
	}
	fmt.Fprintf(w, "## %s\n\n", work.title)
	printTable(w, lines)
	printRedis(w, all, hasTwoLoads)
	printSingleConnection(w, all)
	printComparison(w, all, hasTwoLoads)
}

// printRedis shows what the rows with many keys cost Redis, beside envoyproxy/ratelimit on the same kind of Redis if that ran.
func printRedis(w io.Writer, all rows, withLoad bool) {
	lines := [][]string{{"", "Redis's CPU for a request", "Redis's bytes for a key", "Throughput against envoyproxy/ratelimit", "Redis's CPU against it"}}
	for _, r := range all {
		if r.keySize == 0 {
			continue
		}
		cells := []string{r.label(withLoad), fmt.Sprintf("%.1f µs", r.samples.median(redisCPU)), fmt.Sprintf("%.0f", r.keySize), "", ""}
		rival := all.under(peer, r.load)
		if r.variant.isCluster {
			rival = all.under(peerOnCluster, r.load)
		}
		if rival != nil && rival != r {
			cells[3], cells[4] = ratioCell(r, rival), r.samples.against(rival.samples, redisCPU).String()
		}
		lines = append(lines, cells)
	}
	if len(lines) > 1 {
		printTable(w, lines)
	}
}

func printSingleConnection(w io.Writer, all rows) {
	if len(all[0].single) == 0 {
		return
	}
	lines := [][]string{{"At one connection", "CPU for a request, Envoy + services", "p50", "p99"}}
	for _, r := range all {
		lines = append(lines, []string{r.label(false), cpuCell(r.single), latencyCell(r.single, p50), latencyCell(r.single, p99)})
	}
	printTable(w, lines)
}

func printComparison(w io.Writer, all rows, withLoad bool) {
	lines := [][]string{{"The second module against the first", "Throughput", "Total CPU for a request"}}
	for i, second := range all {
		if second.isSecond {
			first := all[i-1]
			lines = append(lines, []string{
				first.label(withLoad),
				asRatio(second.samples.against(first.samples, throughput)).text, asRatio(second.samples.against(first.samples, totalCPU)).text,
			})
		}
	}
	if len(lines) > 1 {
		printTable(w, lines)
	}
}

func ratioCell(r, baseline *row) string {
	switch baseline {
	case nil:
		return ""
	case r:
		return "1"
	}
	return r.samples.against(baseline.samples, throughput).String()
}

func cpuCell(s series) string {
	if services := s.median(func(s sample) float64 { return redisCPU(s) + servicesCPU(s) }); services > 0 {
		return fmt.Sprintf("%.0f + %.0f µs", s.median(envoyCPU), services)
	}
	return fmt.Sprintf("%.0f µs", s.median(envoyCPU))
}

func latencyCell(s series, percentile quantity) string {
	return fmt.Sprintf("%.2f ms", s.median(percentile)/1000)
}

func printFootprint(w io.Writer, f *footprint) {
	fmt.Fprint(w, "## Size and start\n\n")
	printTable(w, [][]string{
		{"Beyond an Envoy without Weir, before any load", ""},
		{"The module", inMegabytes(f.moduleSize).text + " MB"},
		{"Load time", fmt.Sprintf("%.1f s", f.loadTime.Seconds())},
		{"Resident memory for each further worker", inMegabytes(f.eachWorker).text + " MB"},
	})
	lines := [][]string{{
		"Resident memory beyond " + inMegabytes(f.withoutWeir).text + " MB, with two workers",
		fmt.Sprintf("After %.0f s", settleTime.Seconds()), fmt.Sprintf("After %.0f s or more", restTime.Seconds()),
	}}
	for _, m := range f.memory {
		lines = append(lines, []string{m.label(), medianMegabytes(m.settled).text + " MB", medianMegabytes(m.atRest).text + " MB"})
	}
	printTable(w, lines)
}

func printTargets(w io.Writer, targets []target) {
	lines := [][]string{{"", "Target", "Measured", ""}}
	for _, t := range targets {
		lines = append(lines, []string{t.what, t.goal.String(), t.figure.text, string(t.verdict())})
	}
	fmt.Fprint(w, "## Targets\n\n")
	printTable(w, lines)
}

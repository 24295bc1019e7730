package main

import (
	"fmt"
	"io"
	"slices"
	"time"

	"weir/internal/command/replay"
)

// printPeaks writes the percentiles of the keys' peaks under each limit, and then the busiest keys.
func printPeaks(out io.Writer, rules []*replay.RuleReport) error {
	var percentiles, busiest [][]any
	for _, rule := range rules {
		for _, p := range rule.Peaks {
			label := []any{ruleLabel(rule.Name, rule.Route, p.Pattern), p.Limit, measureLabel(p)}
			percentiles = append(percentiles, slices.Concat(label, []any{p.KeyCount, p.P50, p.P90, p.P99, p.P999, p.Max}))
			for _, key := range p.Busiest {
				busiest = append(busiest, slices.Concat(label, []any{key.Key, key.Peak, key.At.Format(time.RFC3339)}))
			}
		}
	}
	if err := printFurtherTable(out, percentiles, "RULE", "LIMIT", "PEAKS", "KEYS", "P50", "P90", "P99", "P99.9", "MAX"); err != nil {
		return err
	}
	return printFurtherTable(out, busiest, "RULE", "LIMIT", "PEAKS", "BUSIEST KEY", "PEAK", "AT")
}

func measureLabel(p replay.PeakReport) string {
	switch p.Measure {
	case replay.InWindow:
		return "per " + p.Window
	case replay.AtOnce:
		return "at once"
	default:
		return string(p.Measure)
	}
}

// printFurtherTable writes a table after an empty line, unless it has no rows.
func printFurtherTable(out io.Writer, rows [][]any, headings ...any) error {
	if len(rows) == 0 {
		return nil
	}
	fmt.Fprintln(out)
	table := newTable(out, headings...)
	for _, row := range rows {
		table.row(row...)
	}
	return table.Flush()
}

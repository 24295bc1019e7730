package main

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"weir/e2e/harness"
	"weir/e2e/prompts"
)

func printBodies(w io.Writer, r bodyResults) {
	fmt.Fprint(w, "## Prompts of 15 MB, under policies/llm.json\n\n")
	lines := [][]string{{"Unfinished, on two workers", "Prompts", "Resident memory added, at the peak", "Answers", "A VM crashed"}}
	for _, row := range r.unfinished {
		crashed := "No"
		if row.hasCrashed {
			crashed = "Yes"
		}
		lines = append(lines, []string{row.label(false), fmt.Sprint(row.count), inMegabytes(row.addedBytes).text + " MB", answersCell(row.answers), crashed})
	}
	printTable(w, lines)

	lines = [][]string{{"Four at once, on one worker", "Prompt", "Sent", "A bystander's longest wait", "Against an ordinary prompt", "Answers"}}
	for _, row := range r.waits {
		lines = append(lines, []string{
			row.label(false), row.prompt.Name, fmt.Sprintf("%d KB", len(row.prompt.Body)>>10),
			fmt.Sprintf("%.0f ms", quartiles(row.longest).median), row.againstOrdinary().String(), answersCell(row.answers),
		})
	}
	printTable(w, lines)

	lines = [][]string{{fmt.Sprintf("%d at once under %d/1h, on two workers", burstSize, burstLimit), "Answers"}}
	for _, row := range r.bursts {
		lines = append(lines, []string{row.label(false), answersCell(row.answers)})
	}
	printTable(w, lines)
}

func answersCell(tally harness.Tally) string {
	var parts []string
	for _, status := range slices.Sorted(maps.Keys(tally)) {
		switch status {
		case prompts.BrokenOff:
			parts = append(parts, fmt.Sprint(tally[status], " broken off"))
		case prompts.Unanswered:
			parts = append(parts, fmt.Sprint(tally[status], " unanswered"))
		default:
			parts = append(parts, fmt.Sprintf("%d × %d", tally[status], status))
		}
	}
	return strings.Join(parts, ", ")
}

func bodyTargets(r bodyResults) []target {
	var memory, crashes, wait, passed figure
	for _, row := range r.unfinished {
		switch {
		case !row.isFirstModule():
		case row.count == fewUnfinished:
			memory = inMegabytes(row.addedBytes)
		case row.hasCrashed:
			crashes = asCount(1)
		default:
			crashes = asCount(0)
		}
	}
	for _, row := range r.waits {
		if ratio := asRatio(row.againstOrdinary()); row.isFirstModule() && row != row.ordinary && ratio.value > wait.value {
			wait = ratio
		}
	}
	for _, row := range r.bursts {
		if n := row.answers[http.StatusOK]; row.isFirstModule() && (passed == figure{} || n != burstLimit) {
			passed = asCount(n)
		}
	}
	return []target{
		{"MB that 30 unfinished prompts add", memory, atMost(600)},
		{"Crashes under 2,000 unfinished prompts", crashes, atMost(0)},
		{"A bystander's wait under the costliest prompt, against an ordinary one", wait, atMost(2)},
		{"Prompts of a burst that pass 5/1h on Redis", passed, exactly(burstLimit)},
	}
}

func (e entrant) isFirstModule() bool { return !e.variant.isReleased && !e.isSecond }

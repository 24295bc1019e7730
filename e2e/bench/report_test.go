package main

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
)

func measured(v *variant, l *load, requests ...int) *row {
	return &row{entrant: entrant{variant: v, load: l}, samples: perSecond(requests...)}
}

// onRedisAt returns a row of one round, in which each request cost Redis that many microseconds.
func onRedisAt(v *variant, l *load, requests, cost int, keySize float64) *row {
	r := measured(v, l, requests)
	r.samples[0].redisTime, r.keySize = time.Duration(requests*cost)*time.Microsecond, keySize
	return r
}

func TestTargets(t *testing.T) {
	one, many := &load{}, &load{}
	second := measured(onLocal, one, 100)
	second.isSecond = true
	var report strings.Builder
	printTargets(&report, targets(results{
		hotWorkload:    {measured(noFilter, one, 100), measured(released, one, 40), measured(onLocal, one, 70), second},
		keysWorkload:   {measured(noFilter, many, 100), measured(onLocal, many, 40), onRedisAt(onRedis, many, 60, 30, 180), onRedisAt(peer, many, 30, 15, 120)},
		spreadWorkload: {measured(onLocal, one, 80), measured(onLocal, many, 40)},
		rulesWorkload:  {onRedisAt(onRedis, one, 60, 10, 180), onRedisAt(onRedis, many, 50, 19, 180)},
		singleWorkload: {measured(released, one, 100), measured(onLocal, one, 89)},
		tiersWorkload:  {measured(noFilter, one, 100), measured(released, one, 40), measured(onLocal, one, 60)},
		floodWorkload:  {measured(native, one, 100), measured(onLocal, one, 60)},
	}, &footprint{memory: []*addedMemory{
		{variant: onLocal, isSidecar: true, settled: []float64{130 * megabyte}, atRest: []float64{130 * megabyte}},
		{variant: onLocal, settled: []float64{106 * megabyte}, atRest: []float64{104 * megabyte}},
	}, hasAllocations: true}))

	for _, want := range []string{
		"throughput against envoyproxy/ratelimit | at least 1.8 | 2.000 (2.00 to 2.00) | met |",
		"CPU for a request, against envoyproxy/ratelimit | at most 1.5 | 2.000 (2.00 to 2.00) | **missed** |",
		"Redis's bytes for a key | at most 200 | 180 | met |",
		"three rules, against one | at most 2 | 1.900 (1.90 to 1.90) | met |",
		"one key: throughput against no filter | at least 0.7 | 0.700 (0.70 to 0.70) | met |",
		"100,000 keys: throughput against no filter | at least 0.7 | 0.400 (0.40 to 0.40) | **missed** |",
		"Tokens: throughput against the last release | at least 0.9 | 1.500 (1.50 to 1.50) | met |",
		"flood: throughput against the last release | at least 0.9 |  | not measured |",
		"One connection: throughput against the last release | at least 0.9 | 0.890 (0.89 to 0.89) | **missed** |",
		"Shared data: 100,000 keys against one | at least 0.9 | 0.500 (0.50 to 0.50) | **missed** |",
		"on shared data | at most 0 | 0 | met |",
		"weir run, on shared data, just after its start | at most 105 | 106.0 | **missed** |",
		"weir run, on shared data, at rest | at most 105 | 104.0 | met |",
		"weir run, on Redis, at rest | at most 115 |  | not measured |",
	} {
		if !strings.Contains(report.String(), want) {
			t.Errorf("no line with %q in:\n%s", want, &report)
		}
	}
}

func TestBodyTargetsTakeTheCostliestPromptAndLeaveOutTheRelease(t *testing.T) {
	today, before := entrant{variant: onLocal}, entrant{variant: released}
	ordinary := &waitRow{proxy: &proxy{entrant: today}, longest: []float64{10}}
	ordinary.ordinary = ordinary
	waits := func(e entrant, longest float64) *waitRow {
		return &waitRow{proxy: &proxy{entrant: e}, ordinary: ordinary, longest: []float64{longest}}
	}
	var report strings.Builder
	printTargets(&report, bodyTargets(bodyResults{
		unfinished: []unfinishedRow{
			{entrant: today, count: fewUnfinished, addedBytes: 300 << 20},
			{entrant: today, count: manyUnfinished, hasCrashed: true},
			{entrant: before, count: fewUnfinished, addedBytes: 900 << 20},
		},
		waits:  []*waitRow{ordinary, waits(today, 19), waits(today, 5), waits(before, 260)},
		bursts: []burstRow{{today, harness.Tally{200: 4, 503: 16}}, {today, harness.Tally{200: 5}}, {before, harness.Tally{200: 5}}},
	}))
	for _, want := range []string{
		"at most 600 | 300.0 | met |", "at most 0 | 1 | **missed** |", "at most 2 | 1.900 (1.90 to 1.90) | met |", "exactly 5 | 4 | **missed** |",
	} {
		if !strings.Contains(report.String(), want) {
			t.Errorf("no line with %q in:\n%s", want, &report)
		}
	}
}

func TestARowIsComparedWithNoFilterTheReleaseAndItsFirstLoad(t *testing.T) {
	one, many := &load{label: "1 key"}, &load{label: "many keys"}
	var report strings.Builder
	printWorkload(&report, workload{}, rows{
		measured(noFilter, one, 100),
		measured(released, one, 40), measured(released, many, 20),
		measured(onLocal, one, 80), measured(onLocal, many, 60),
		measured(onRedis, one, 50),
	})
	for _, want := range []string{
		"| Throughput against the first row | Against the last release | Against 1 key |",
		"| Weir on shared data, many keys | 0.60 (0.60 to 0.60) | 3.00 (3.00 to 3.00) | 0.75 (0.75 to 0.75) |",
		"| Weir on Redis, 1 key | 0.50 (0.50 to 0.50) |  | 1 |",
	} {
		if !strings.Contains(report.String(), want) {
			t.Errorf("no line with %q in:\n%s", want, &report)
		}
	}
}

type drawnBar struct {
	Texts []string `xml:"text"`
	Rect  struct {
		Width int `xml:"width,attr"`
	} `xml:"rect"`
}

func readChart(t *testing.T, svg string) []drawnBar {
	t.Helper()
	var chart struct {
		Groups []drawnBar `xml:"g"`
	}
	if err := xml.Unmarshal([]byte(svg), &chart); err != nil {
		t.Fatalf("%v\n%s", err, svg)
	}
	return chart.Groups[1:] // The first has the columns' titles.
}

func TestChartIsToScale(t *testing.T) {
	keys := &load{}
	var svg strings.Builder
	all := rows{measured(noFilter, keys, 200), measured(native, keys, 200), measured(idle, keys, 100), onRedisAt(onRedis, keys, 50, 15, 180)}
	if err := drawChart(&svg, bars(all)); err != nil {
		t.Fatal(err)
	}
	drawn := readChart(t, svg.String())
	if len(drawn) != 2 || drawn[0].Rect.Width != plotWidth || drawn[1].Rect.Width != (plotWidth+2)/4 ||
		!slices.Equal(drawn[1].Texts, []string{onRedis.label, "0.25", "15 µs", "180"}) {
		t.Errorf("got %+v, want a whole bar and a quarter", drawn)
	}
}

func TestChartHasTheRowsOfTheREADME(t *testing.T) {
	_, table, _ := strings.Cut(harness.ReadFile(t, "README.md"), "(docs/throughput.svg)\n\n")
	table, _, _ = strings.Cut(strings.ReplaceAll(table, "`", ""), "\n\n")
	lines, drawn := strings.Split(table, "\n")[2:], readChart(t, harness.ReadFile(t, "docs/throughput.svg"))
	if len(lines) != len(drawn) {
		t.Fatalf("the README has %d rows, and the chart %d", len(lines), len(drawn))
	}
	for i, bar := range drawn {
		if want := fmt.Sprintf("| %s |", strings.Join(bar.Texts, " | ")); !strings.HasPrefix(lines[i], want) {
			t.Errorf("the README has %q, and the chart %q", lines[i], want)
		}
	}
}

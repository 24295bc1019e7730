package main

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"
)

func measured(v *variant, l *load, requests ...int) *row {
	return &row{entrant: entrant{variant: v, load: l}, samples: perSecond(requests...)}
}

func TestTargets(t *testing.T) {
	one, many := &load{}, &load{}
	second := measured(onLocal, one, 100)
	second.isSecond = true
	var report strings.Builder
	printTargets(&report, targets(results{
		hotWorkload:    {measured(noFilter, one, 100), measured(released, one, 40), measured(onLocal, one, 70), second},
		keysWorkload:   {measured(noFilter, one, 100), measured(onLocal, one, 80), measured(onLocal, many, 40)},
		singleWorkload: {measured(released, one, 100), measured(onLocal, one, 94)},
		tiersWorkload:  {measured(noFilter, one, 100), measured(released, one, 40), measured(onLocal, one, 60)},
		floodWorkload:  {measured(native, one, 100), measured(onLocal, one, 60)},
	}, &footprint{moduleSize: 8_100_000, hasAllocations: true}))

	for _, want := range []string{
		"one key: throughput against no filter | at least 0.7 | 0.700 (0.70 to 0.70) | met |",
		"100,000 keys: throughput against no filter | at least 0.7 | 0.400 (0.40 to 0.40) | **missed** |",
		"Tokens: throughput against the last release | at least 1.4 | 1.500 (1.50 to 1.50) | met |",
		"flood: throughput against the last release | at least 1.4 |  | not measured |",
		"One connection: throughput against the last release | at least 0.95 | 0.940 (0.94 to 0.94) | **missed** |",
		"Shared data: 100,000 keys against one | at least 0.9 | 0.500 (0.50 to 0.50) | **missed** |",
		"on shared data | at most 0 | 0 | met |",
		"The module, in MB | at most 8 | 8.10 | **missed** |",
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

func TestChartIsToScale(t *testing.T) {
	hot := &load{}
	var svg strings.Builder
	if err := drawChart(&svg, bars(rows{measured(noFilter, hot, 200), measured(native, hot, 50)})); err != nil {
		t.Fatal(err)
	}
	var chart struct {
		Bars []struct {
			Texts []string `xml:"text"`
			Rect  struct {
				Width int `xml:"width,attr"`
			} `xml:"rect"`
		} `xml:"g"`
	}
	if err := xml.Unmarshal([]byte(svg.String()), &chart); err != nil || len(chart.Bars) != 2 {
		t.Fatalf("want two bars: %v\n%s", err, &svg)
	}
	whole, quarter := chart.Bars[0], chart.Bars[1]
	if whole.Rect.Width != plotWidth || quarter.Rect.Width != plotWidth/4 || !slices.Equal(quarter.Texts, []string{native.label, "0.25"}) {
		t.Errorf("got %+v, want a whole bar and a quarter", chart.Bars)
	}
}

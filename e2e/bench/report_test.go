package main

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"
)

func measured(v *variant, l *load, requests ...int) *row {
	return &row{entrant: entrant{variant: v, load: l}, busy: perSecond(requests...)}
}

func TestTargets(t *testing.T) {
	one, many := &load{}, &load{}
	second := measured(onRedis, one, 100)
	second.isSecond = true
	var report strings.Builder
	printTargets(&report, targets(results{
		hotWorkload:  {measured(leanIdle, one, 200), measured(idle, one, 100), measured(onLocal, one, 85), second, measured(onRedis, one, 79)},
		keysWorkload: {measured(onLocal, one, 100), measured(onLocal, many, 50)},
	}, &footprint{moduleSize: 5_100_000, hasAllocations: true}))

	for _, want := range []string{
		"Shared data: throughput against the idle wasm filter | at least 0.85 | 0.850 (0.85 to 0.85) | met |",
		"Redis: throughput against the idle wasm filter | at least 0.8 | 0.790 (0.79 to 0.79) | **missed** |",
		"total CPU against envoyproxy/ratelimit | at most 0.4 |  | not measured |",
		"Shared data: 100,000 keys against one | at least 0.9 | 0.500 (0.50 to 0.50) | **missed** |",
		"on shared data | at most 0 | 0 | met |",
		"The module, in MB | at most 5 | 5.10 | **missed** |",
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

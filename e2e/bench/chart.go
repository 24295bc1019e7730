package main

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
)

//go:embed chart.svg.tmpl
var chartText string

var chartTemplate = template.Must(template.New("chart").Parse(chartText))

// headline lists the rows of the README's table, which are the chart's too.
var headline = []*variant{native, onLocal, onRedis, peer}

// A bar is one variant's throughput, relative to an Envoy with no filter, and what it costs Redis.
type bar struct {
	Label, RedisCPU, RedisBytes string
	IsWeir                      bool
	ratio                       spread
}

// bars returns the bars for the rows of the "keys" workload. The first row is the Envoy with no filter.
func bars(keys rows) (all []bar) {
	for _, v := range headline {
		for _, r := range keys.of(v, false) {
			b := bar{Label: v.label, IsWeir: v.isWeir, ratio: r.samples.against(keys[0].samples, throughput)}
			if r.keySize > 0 {
				b.RedisCPU, b.RedisBytes = fmt.Sprintf("%.0f µs", r.samples.median(redisCPU)), fmt.Sprintf("%.0f", r.keySize)
			}
			all = append(all, b)
		}
	}
	return all
}

// The chart's layout, in pixels.
const (
	chartWidth = 820
	plotLeft   = 230
	plotWidth  = 330
	plotTop    = 104
	rowHeight  = 30
)

type placedBar struct {
	bar
	Y, Width, Low, High int
	Median              float64
}

type chartView struct {
	Width, Height, Left int
	Bars                []placedBar
}

func drawChart(w io.Writer, bars []bar) error {
	longest := 1.0
	for _, b := range bars {
		longest = max(longest, b.ratio.high)
	}
	pixels := func(ratio float64) int { return int(math.Round(ratio / longest * plotWidth)) }
	view := chartView{Width: chartWidth, Height: plotTop + len(bars)*rowHeight + 12, Left: plotLeft}
	for i, b := range bars {
		view.Bars = append(view.Bars, placedBar{
			bar: b, Y: plotTop + i*rowHeight, Median: b.ratio.median,
			Width: pixels(b.ratio.median), Low: pixels(b.ratio.low), High: pixels(b.ratio.high),
		})
	}
	return chartTemplate.Execute(w, view)
}

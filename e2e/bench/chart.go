package main

import (
	_ "embed"
	"html/template"
	"io"
	"math"
)

//go:embed chart.svg.tmpl
var chartText string

var chartTemplate = template.Must(template.New("chart").Parse(chartText))

// A bar is one variant's throughput, relative to an Envoy with no filter.
type bar struct {
	Label  string
	IsWeir bool
	ratio  spread
}

// bars returns the bars for the rows of the "hot" workload. The first row is the Envoy with no filter.
func bars(hot rows) (all []bar) {
	for _, r := range hot {
		if !r.isSecond {
			all = append(all, bar{r.label(false), r.variant.isWeir && !r.variant.isReleased, r.samples.against(hot[0].samples, throughput)})
		}
	}
	return all
}

// The chart's layout, in pixels.
const (
	chartWidth = 760
	plotLeft   = 290
	plotWidth  = 400
	plotTop    = 76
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

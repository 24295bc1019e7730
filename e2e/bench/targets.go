package main

import (
	"fmt"
	"math"
)

// megabyte is that of ps and top.
const megabyte = 1 << 20

type verdict string

const (
	met         verdict = "met"
	missed      verdict = "**missed**"
	notMeasured verdict = "not measured"
)

// A figure is a measurement and how it is shown. The zero value is one that was not taken.
type figure struct {
	value float64
	text  string
}

// A target is a bound that a figure must meet.
type target struct {
	what   string
	figure figure
	goal   goal
}

// A goal is a range, of which one end may be infinite.
type goal struct{ least, most float64 }

func atLeast(bound float64) goal { return goal{bound, math.Inf(1)} }
func atMost(bound float64) goal  { return goal{math.Inf(-1), bound} }
func exactly(bound float64) goal { return goal{bound, bound} }

func (g goal) String() string {
	switch g {
	case atLeast(g.least):
		return fmt.Sprint("at least ", g.least)
	case atMost(g.most):
		return fmt.Sprint("at most ", g.most)
	}
	return fmt.Sprint("exactly ", g.least)
}

// verdict compares the figure with its bound before rounding.
func (t target) verdict() verdict {
	switch {
	case t.figure == figure{}:
		return notMeasured
	case t.goal.least <= t.figure.value && t.figure.value <= t.goal.most:
		return met
	}
	return missed
}

// targets returns the targets, with the figures of the first module. f may be nil.
func targets(r results, f *footprint) []target {
	var allocations figure
	if f != nil && f.hasAllocations {
		allocations = asCount(f.allocations)
	}
	localSettled, localAtRest := f.underRun(onLocal)
	redisSettled, redisAtRest := f.underRun(onRedis)
	againstRelease := func(workload string) figure { return r[workload].between(onLocal, released, throughput) }
	keys := r[keysWorkload]
	return []target{
		{"Redis, 100,000 keys: throughput against envoyproxy/ratelimit", keys.between(onRedis, peer, throughput), atLeast(1.8)},
		{"Redis's CPU for a request, against envoyproxy/ratelimit", keys.between(onRedis, peer, redisCPU), atMost(1.5)},
		{"Redis's bytes for a key", keys.keySize(onRedis), atMost(200)},
		{"Redis's CPU under three rules, against one", r[rulesWorkload].scaling(onRedis, redisCPU), atMost(2)},
		{"Shared data, one key: throughput against no filter", r[hotWorkload].between(onLocal, noFilter, throughput), atLeast(0.7)},
		{"Shared data, 100,000 keys: throughput against no filter", keys.between(onLocal, noFilter, throughput), atLeast(0.7)},
		{"Shared data, 100,000 keys: throughput against the last release", againstRelease(keysWorkload), atLeast(0.9)},
		{"Redis, 100,000 keys: throughput against the last release", keys.between(onRedis, releasedOnRedis, throughput), atLeast(0.9)},
		{"Tokens: throughput against the last release", againstRelease(tiersWorkload), atLeast(0.9)},
		{"Logins: throughput against the last release", againstRelease(loginsWorkload), atLeast(0.9)},
		{"A refused flood: throughput against the last release", againstRelease(floodWorkload), atLeast(0.9)},
		{"One connection: throughput against the last release", againstRelease(singleWorkload), atLeast(0.9)},
		{"1,000 route rules against 10", r[routesWorkload].scaling(onLocal, throughput), atLeast(0.9)},
		{"Shared data: 100,000 keys against one", r[spreadWorkload].scaling(onLocal, throughput), atLeast(0.9)},
		{"Redis: 100,000 keys against one", r[spreadWorkload].scaling(onRedis, throughput), atLeast(0.9)},
		{"Shared data: a sliding log of 10,000 against one of 100", r[logWorkload].scaling(onLocal, throughput), atLeast(0.8)},
		{"Redis: a sliding log of 10,000 against one of 100", r[logWorkload].scaling(onRedis, throughput), atLeast(0.8)},
		{"Heap allocations for an allowed request on shared data", allocations, atMost(0)},
		{"MB that Weir adds under weir run, on shared data, just after its start", localSettled, atMost(105)},
		{"MB that Weir adds under weir run, on shared data, at rest", localAtRest, atMost(105)},
		{"MB that Weir adds under weir run, on Redis, just after its start", redisSettled, atMost(115)},
		{"MB that Weir adds under weir run, on Redis, at rest", redisAtRest, atMost(115)},
		{"The default table with 100,000 keys, in MB of Envoy's heap", r[spreadWorkload].tableSize(), atMost(16)},
	}
}

// between compares two variants, each under the last of its loads.
func (all rows) between(v, baseline *variant, of quantity) figure {
	a, b := all.of(v, false), all.of(baseline, false)
	if len(a) == 0 || len(b) == 0 {
		return figure{}
	}
	return asRatio(a[len(a)-1].samples.against(b[len(b)-1].samples, of))
}

// scaling compares a variant under the workload's second load with itself under its first.
func (all rows) scaling(v *variant, of quantity) figure {
	pair := all.of(v, false)
	if len(pair) != 2 {
		return figure{}
	}
	return asRatio(pair[1].samples.against(pair[0].samples, of))
}

func (all rows) keySize(v *variant) figure {
	if found := all.of(v, false); len(found) > 0 && found[0].keySize > 0 {
		return figure{found[0].keySize, fmt.Sprintf("%.0f", found[0].keySize)}
	}
	return figure{}
}

func (all rows) tableSize() figure {
	pair := all.of(onLocal, false)
	if len(pair) != 2 {
		return figure{}
	}
	return inMegabytes(pair[1].heap - pair[0].heap)
}

func asRatio(s spread) figure {
	return figure{s.median, fmt.Sprintf("%.3f (%.2f to %.2f)", s.median, s.low, s.high)}
}

func asCount(n int) figure { return figure{float64(n), fmt.Sprint(n)} }

func inMegabytes(bytes int64) figure {
	size := float64(bytes) / megabyte
	return figure{size, fmt.Sprintf("%.1f", size)}
}

package docs_test

import (
	"fmt"
	"strings"
	"testing"

	"weir/limiter"
)

// edge is the start of a minute in 2030. How long ago the epoch was decides how many bytes a time takes.
const edge = limiter.Instant(31_600_000 * limiter.Minute)

// A caller is one key under a limit of so many a minute.
type caller struct {
	op     limiter.Op
	record limiter.Record
	passed []limiter.Instant
}

func newCaller(algorithm limiter.Algorithm, count int64) *caller {
	quota := limiter.Quota{Algorithm: algorithm, Count: count, Window: limiter.Minute, Capacity: count}
	if algorithm == limiter.LeakyBucket {
		quota.Capacity = 1
	}
	return &caller{op: limiter.Op{Kind: limiter.Take, Quotas: []limiter.Quota{quota}, Cost: 1}}
}

// ask sends a request at every step of a stretch of time, counted from the edge.
func (c *caller) ask(from, length, step limiter.Duration) *caller {
	for at := from; at < from+length; at += step {
		if result, _ := c.record.Apply(&c.op, edge.Add(at)); result.Verdict == limiter.Allowed {
			c.passed = append(c.passed, edge.Add(at))
		}
	}
	return c
}

func (c *caller) mostWithin(span limiter.Duration) (most int) {
	first := 0
	for last, at := range c.passed {
		for at.Sub(c.passed[first]) >= span {
			first++
		}
		most = max(most, last-first+1)
	}
	return most
}

// worstWithin is the most that pass within a span, over the ways in which a client can time its burst.
func worstWithin(algorithm limiter.Algorithm, span limiter.Duration) (most int) {
	for _, opener := range []limiter.Duration{0, 1} {
		for _, start := range []limiter.Duration{1, 30 * limiter.Second, limiter.Minute - 500, limiter.Minute - 100} {
			most = max(most, newCaller(algorithm, 100).ask(0, opener, 1).ask(start, 3*limiter.Minute, 1).mostWithin(span))
		}
	}
	return most
}

func recordBytes(algorithm limiter.Algorithm, count int64) int {
	return len(newCaller(algorithm, count).ask(0, limiter.Minute, limiter.Minute/limiter.Duration(count)).record.AppendEncoded(nil))
}

func TestAlgorithmFigures(t *testing.T) {
	var table strings.Builder
	for algorithm := limiter.SlidingWindow; algorithm < limiter.Concurrency; algorithm++ {
		inAnHour := len(newCaller(algorithm, 100).ask(0, limiter.Hour, 10).passed)
		fmt.Fprintf(&table, "| `%s` | %d | %d | %s | %d | %s |\n", algorithm,
			worstWithin(algorithm, limiter.Second), worstWithin(algorithm, limiter.Minute), withCommas(inAnHour),
			recordBytes(algorithm, 100), withCommas(recordBytes(algorithm, 10_000)))
	}
	if !strings.Contains(read(t, "algorithms.md"), table.String()) {
		t.Errorf("the table in algorithms.md should be:\n%s", table.String())
	}
}

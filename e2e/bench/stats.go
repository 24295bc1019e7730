package main

import (
	"fmt"
	"math"
	"slices"
)

// A spread is the quartiles of some measurements.
type spread struct{ low, median, high float64 }

// quartiles interpolates between neighbours. There must be at least one value.
func quartiles(values []float64) spread {
	sorted := slices.Sorted(slices.Values(values))
	at := func(share float64) float64 {
		whole, fraction := math.Modf(share * float64(len(sorted)-1))
		below, above := sorted[int(whole)], sorted[min(int(whole)+1, len(sorted)-1)]
		return below + fraction*(above-below)
	}
	return spread{at(0.25), at(0.5), at(0.75)}
}

func (s spread) String() string { return fmt.Sprintf("%.2f (%.2f to %.2f)", s.median, s.low, s.high) }

// A series has one sample for each round.
type series []sample

// A quantity reads one measurement from a sample.
type quantity func(sample) float64

func (s series) median(of quantity) float64 {
	values := make([]float64, len(s))
	for round := range s {
		values[round] = of(s[round])
	}
	return quartiles(values).median
}

// against computes the ratio within each round, so that a period in which the machine is slow cancels out.
func (s series) against(baseline series, of quantity) spread {
	ratios := make([]float64, len(s))
	for round := range s {
		ratios[round] = of(s[round]) / of(baseline[round])
	}
	return quartiles(ratios)
}

// turns returns the order of n proxies in a round. It rotates, and every other
// rotation runs backwards, so that none always goes first or follows the same one.
func turns(n, round int) []int {
	order := make([]int, n)
	for i := range order {
		order[i] = (i + round/2) % n
	}
	if round%2 == 1 {
		slices.Reverse(order)
	}
	return order
}

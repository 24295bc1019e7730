package main

import (
	"slices"
	"testing"
	"time"
)

func TestQuartiles(t *testing.T) {
	for _, c := range []struct {
		values []float64
		want   spread
	}{
		{[]float64{7}, spread{7, 7, 7}},
		{[]float64{8, 4}, spread{5, 6, 7}},
		{[]float64{4, 1, 3, 2}, spread{1.75, 2.5, 3.25}},
		{[]float64{1000, 2, 4, 1, 3}, spread{2, 3, 4}},
	} {
		before := slices.Clone(c.values)
		if got := quartiles(c.values); got != c.want {
			t.Errorf("quartiles(%v) = %v, want %v", before, got, c.want)
		}
		if !slices.Equal(c.values, before) {
			t.Errorf("quartiles reordered %v", before)
		}
	}
}

func perSecond(requests ...int) (s series) {
	for _, n := range requests {
		s = append(s, sample{wrkResult: wrkResult{requests: n, elapsed: time.Second}})
	}
	return s
}

func TestRatiosAreTakenWithinARound(t *testing.T) {
	// The ratio of the medians would be 1.
	got := perSecond(50, 200, 800).against(perSecond(200, 100, 1600), throughput)
	if want := (spread{0.375, 0.5, 1.25}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestQuantities(t *testing.T) {
	s := sample{wrkResult{requests: 5000, elapsed: 2 * time.Second}, 500 * time.Millisecond, 0, 100 * time.Millisecond}
	got := []float64{throughput(s), envoyCPU(s), servicesCPU(s), totalCPU(s)}
	if want := []float64{2500, 100, 20, 120}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestEveryProxyTakesEveryPlaceEquallyOften(t *testing.T) {
	for n := 1; n <= 9; n++ {
		seen := map[[2]int]int{}
		for round := range 2 * n {
			for place, proxy := range turns(n, round) {
				seen[[2]int{place, proxy}]++
			}
		}
		for place := range n {
			for proxy := range n {
				if got := seen[[2]int{place, proxy}]; got != 2 {
					t.Errorf("of %d proxies, number %d took place %d in %d of %d rounds, want 2", n, proxy, place, got, 2*n)
				}
			}
		}
	}
}

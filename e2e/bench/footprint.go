package main

import (
	"encoding/json"
	"log"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"time"

	"weir/e2e/harness"
)

// A footprint is what the module costs before any load, beyond an Envoy without it. Sizes are in bytes.
type footprint struct {
	moduleSize            int64
	loadTime              time.Duration
	oneWorker, eachWorker int64
	allocations           int // for an allowed request
	hasAllocations        bool
}

func (b *bench) measureFootprint(s *scope) *footprint {
	log.Print("measuring load time, memory and allocations")
	const starts, moreWorkers = 3, 4
	extra := func(workers int) (time.Duration, int64) {
		bareTime, bareMemory := b.startOnce(s, noFilter, workers)
		weirTime, weirMemory := b.startOnce(s, onLocal, workers)
		return weirTime - bareTime, weirMemory - bareMemory
	}
	times, sizes := make([]float64, starts), make([]float64, starts)
	for i := range starts {
		elapsed, size := extra(1)
		times[i], sizes[i] = float64(elapsed), float64(size)
	}
	module, err := os.Stat(b.module)
	s.check(err)
	f := &footprint{moduleSize: module.Size(), loadTime: time.Duration(quartiles(times).median), oneWorker: int64(quartiles(sizes).median)}
	_, larger := extra(1 + moreWorkers)
	f.eachWorker = (larger - f.oneWorker) / moreWorkers
	f.allocations, f.hasAllocations = countAllocations(s)
	return f
}

func (b *bench) startOnce(s *scope, v *variant, workers int) (startUp time.Duration, resident int64) {
	s.nested(func(s *scope) {
		p := b.start(s, entrant{variant: v, load: hotLoads(s)[0]}, workers)
		startUp, resident = p.startUp, p.envoy.Memory(s)
	})
	return startUp, resident
}

// heap returns the bytes that Envoy itself has allocated. Shared data is among them.
func (p *proxy) heap(s *scope) int64 {
	var memory struct {
		Allocated int64 `json:"allocated,string"`
	}
	s.check(json.Unmarshal([]byte(p.envoy.Admin(s, "/memory")), &memory))
	return memory.Allocated
}

const allocationBenchmark = "BenchmarkAllowedRequest"

var allocationsPerOp = regexp.MustCompile(`(\d+) allocs/op`)

// countAllocations runs the filter's own Go benchmark, on the current source, and returns its worst case.
func countAllocations(s *scope) (most int, found bool) {
	cmd := exec.CommandContext(s.ctx, "go", "test", "./filter", "-run=^$", "-bench=^"+allocationBenchmark, "-benchmem", "-benchtime=10000x")
	cmd.Dir = harness.Path(s, ".")
	output, err := cmd.CombinedOutput()
	if err != nil {
		s.Errorf("%s: %v\n%s", allocationBenchmark, err, output)
	}
	for _, match := range allocationsPerOp.FindAllSubmatch(output, -1) {
		n, _ := strconv.Atoi(string(match[1])) // only digits match
		most, found = max(most, n), true
	}
	return most, found
}

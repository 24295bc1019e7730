package main

import (
	"encoding/json"
	"log"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"time"

	"weir/e2e/harness"
)

// runWorkers is how many workers weir run starts, and Istio gives a sidecar.
const runWorkers = 2

// A footprint is what the module costs before any load, beyond an Envoy without it. Sizes are in bytes.
type footprint struct {
	moduleSize              int64
	loadTime                time.Duration
	withoutWeir, eachWorker int64
	memory                  []addedMemory
	allocations             int // for an allowed request
	hasAllocations          bool
}

// addedMemory is the resident memory that a variant adds to an Envoy with runWorkers.
type addedMemory struct {
	variant             *variant
	underRun, inSidecar int64
}

// underRun is not measured if f is nil.
func (f *footprint) underRun(v *variant) figure {
	if f == nil {
		return figure{}
	}
	for _, m := range f.memory {
		if m.variant == v {
			return inMegabytes(m.underRun)
		}
	}
	return figure{}
}

func (b *bench) measureFootprint(s *scope) *footprint {
	log.Print("measuring load time, memory and allocations")
	module, err := os.Stat(b.module)
	s.check(err)
	const moreWorkers = 4
	bareTime, bare := b.startOnce(s, noFilter, runWorkers)
	weirTime, weir := b.startOnce(s, onLocal, runWorkers)
	_, largerBare := b.startOnce(s, noFilter, runWorkers+moreWorkers)
	_, largerWeir := b.startOnce(s, onLocal, runWorkers+moreWorkers)
	f := &footprint{
		moduleSize: module.Size(), loadTime: weirTime - bareTime,
		withoutWeir: bare, eachWorker: (largerWeir - largerBare - (weir - bare)) / moreWorkers,
	}
	for _, v := range []*variant{released, onLocal, releasedOnRedis, onRedis} {
		if slices.Contains(b.variants, v.name) {
			log.Printf("measuring the memory of %s", v.label)
			f.memory = append(f.memory, addedMemory{v, b.medianMemory(s, v, install.run) - bare, b.medianMemory(s, v, install.asSidecar) - bare})
		}
	}
	f.allocations, f.hasAllocations = countAllocations(s)
	return f
}

func (b *bench) startOnce(s *scope, v *variant, workers int) (startUp time.Duration, resident int64) {
	s.nested(func(s *scope) {
		p := b.start(s, entrant{variant: v, load: hotLoads(s)[0]}, workers)
		p.envoy.Expect(s, fromClient(0), 200)
		startUp, resident = p.startUp, settledMemory(s, p.envoy.PID())
	})
	return startUp, resident
}

// medianMemory returns the resident size of an Envoy that has served one request, over -starts of them.
func (b *bench) medianMemory(s *scope, v *variant, launch func(install, *scope) (pid int)) int64 {
	sizes := make([]float64, b.starts)
	for i := range sizes {
		s.nested(func(s *scope) {
			in := b.newInstall(s, v)
			pid := launch(in, s)
			harness.NewClient(s, in.listen).Expect(s, fromClient(0), 200)
			sizes[i] = float64(settledMemory(s, pid))
		})
	}
	return int64(quartiles(sizes).median)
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

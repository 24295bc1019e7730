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
	memory                  []*addedMemory
	allocations             int // for an allowed request
	hasAllocations          bool
}

// addedMemory is the resident memory that a variant adds to an Envoy with runWorkers, in each of -starts processes.
type addedMemory struct {
	variant         *variant
	isSidecar       bool
	pids            []int
	settled, atRest []float64
}

func medianMegabytes(sizes []float64) figure { return inMegabytes(int64(quartiles(sizes).median)) }

// underRun is not measured if f is nil.
func (f *footprint) underRun(v *variant) (settled, atRest figure) {
	if f == nil {
		return figure{}, figure{}
	}
	for _, m := range f.memory {
		if m.variant == v && !m.isSidecar {
			return medianMegabytes(m.settled), medianMegabytes(m.atRest)
		}
	}
	return figure{}, figure{}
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
	s.nested(func(s *scope) { f.memory = b.measureMemory(s, bare) })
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

// measureMemory leaves every Envoy running, so that they wait for restTime together.
func (b *bench) measureMemory(s *scope, withoutWeir int64) (all []*addedMemory) {
	for _, v := range []*variant{released, onLocal, releasedOnRedis, onRedis} {
		if slices.Contains(b.variants, v.name) {
			all = append(all, &addedMemory{variant: v}, &addedMemory{variant: v, isSidecar: true})
		}
	}
	for _, m := range slices.Repeat(all, b.starts) {
		log.Printf("measuring the memory of %s", m.label())
		in := b.newInstall(s, m.variant)
		launch := in.run
		if m.isSidecar {
			launch = in.asSidecar
		}
		pid := launch(s)
		harness.NewClient(s, in.listen).Expect(s, fromClient(0), 200)
		m.pids, m.settled = append(m.pids, pid), append(m.settled, float64(settledMemory(s, pid)-withoutWeir))
	}
	log.Printf("waiting until each has run for %s", restTime)
	time.Sleep(restTime - settleTime)
	for _, m := range all {
		for _, pid := range m.pids {
			m.atRest = append(m.atRest, float64(residentMemory(s, pid)-withoutWeir))
		}
	}
	return all
}

func (m *addedMemory) label() string {
	if m.isSidecar {
		return m.variant.label + ", as in a sidecar"
	}
	return m.variant.label + ", under weir run"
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

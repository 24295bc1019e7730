package main

import (
	"log"
	"slices"
	"time"
)

const (
	busyConnections = 64
	warmUpRound     = -1
	// Rounds at one connection are noisier, so that workload has this many times as many.
	singleRoundsFactor = 3
)

// A bench is what all workloads share.
type bench struct {
	options
	backend string // nginx's address
}

// A row contains the measurements of one entrant.
type row struct {
	entrant
	samples series
	single  series  // the "keys" workload's extra rounds, at one connection
	heap    int64   // the bytes that Envoy had allocated at the end; the VMs' memory is not among them
	keySize float64 // Redis's bytes for a key, or 0
}

// rows are those of one workload, in the order of its variants and then its loads.
type rows []*row

// results are the rows of each workload that ran.
type results map[string]rows

// of returns a variant's rows for one module: one for each load, or none if it did not run.
func (all rows) of(v *variant, isSecond bool) rows {
	return slices.DeleteFunc(slices.Clone(all), func(r *row) bool { return r.variant != v || r.isSecond != isSecond })
}

// under returns a variant's row for one load and the first module, or nil.
func (all rows) under(v *variant, l *load) *row {
	for _, r := range all.of(v, false) {
		if r.load == l {
			return r
		}
	}
	return nil
}

// entrants returns the workload's rows that the options select, not yet measured.
func (b *bench) entrants(s *scope, w workload) (selected rows) {
	loads := w.loads(s)
	for _, v := range w.variants {
		if !slices.Contains(b.variants, v.name) || v.isPeer && b.peer == "" {
			continue
		}
		for i, l := range loads {
			if v == noFilter && i > 0 {
				break // the loads differ only to a limiter
			}
			selected = append(selected, &row{entrant: entrant{variant: v, load: l}})
			if v.isWeir && !v.isReleased && b.secondModule != "" {
				selected = append(selected, &row{entrant: entrant{variant: v, load: l, isSecond: true}})
			}
		}
	}
	return selected
}

// measure starts the workload's proxies afresh for each set of rounds, since a process can be slow for as long as it lives.
func (b *bench) measure(s *scope, w workload) rows {
	all := b.entrants(s, w)
	for start := range b.starts {
		log.Printf("%s: start %d of %d", w.name, start+1, b.starts)
		s.nested(func(s *scope) { b.measureOneStart(s, w, all) })
	}
	return all
}

func (b *bench) measureOneStart(s *scope, w workload, all rows) {
	proxies := make([]*proxy, len(all))
	for i, r := range all {
		log.Printf("%s: warming up %s", w.name, r.label(true))
		proxies[i] = b.start(s, r.entrant, 1)
		proxies[i].warmUp(s)
	}
	rounds, connections := b.rounds, busyConnections
	if w.name == singleWorkload {
		rounds, connections = b.rounds*singleRoundsFactor, 1
	}
	for round := range rounds {
		log.Printf("%s: round %d of %d", w.name, round+1, rounds)
		for _, i := range turns(len(all), round) {
			all[i].samples = append(all[i].samples, proxies[i].take(s, round, connections, b.roundLength))
		}
	}
	if w.name == keysWorkload {
		for round := range b.latencyRounds {
			log.Printf("%s: round %d of %d at one connection", w.name, round+1, b.latencyRounds)
			for _, i := range turns(len(all), round) {
				all[i].single = append(all[i].single, proxies[i].take(s, round, 1, b.roundLength))
			}
		}
	}
	time.Sleep(metricsLag)
	for i, p := range proxies {
		all[i].heap, all[i].keySize = p.heap(s), p.redis.bytesPerKey(s)
		if err := p.verify(s); err != nil {
			s.Errorf("%s: %s: %v", w.name, p.label(true), err)
		}
	}
}

// warmUp opens the proxy's connections and grows the VM's heap. Envoy 1.40 has V8 optimise the whole module as it loads;
// the longer time is for a V8 that optimises only what it finds hot.
func (p *proxy) warmUp(s *scope) {
	length := time.Second
	if p.variant.isWasm {
		length = p.bench.warmUp
	}
	p.take(s, warmUpRound, busyConnections, length)
	// A limiter is measured once it knows every key.
	for p.variant.count != nil && p.answered < p.load.keys {
		p.take(s, warmUpRound, busyConnections, p.bench.roundLength)
	}
	if p.variant.isWeir && p.load.prepare != nil {
		p.load.prepare(s, p)
	}
}

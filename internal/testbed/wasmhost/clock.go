package wasmhost

import (
	"slices"
	"time"
)

// everyTickFor is how far into one advance each tick fires. The rest is one long sleep, which a real
// timer may take too, so that a month costs no more than a minute.
const everyTickFor = time.Minute

// An appointment is work for Envoy's event loop, which never runs inside a call to the module.
type appointment struct {
	at  time.Time
	run func()
}

// Now is the time on the proxy's clock.
func (p *Proxy) Now() time.Time { return p.now }

// Advance moves the clock on, and runs the ticks and callout replies that fall due on the way.
func (p *Proxy) Advance(d time.Duration) {
	p.t.Helper()
	end := p.now.Add(d)
	p.runUntil(p.now.Add(min(d, everyTickFor)))
	p.now = end
	p.settle()
}

// Stall holds the workers for so long, as their own work may, and then runs one turn of their loop: what has fallen due runs late, and a tick only once.
func (p *Proxy) Stall(d time.Duration) {
	p.now = p.now.Add(d)
	p.settle()
}

// StepBack sets the clock back, as a time service may. Timers are monotonic, and keep their distance.
func (p *Proxy) StepBack(d time.Duration) {
	p.now = p.now.Add(-d)
	for i := range p.agenda {
		p.agenda[i].at = p.agenda[i].at.Add(-d)
	}
}

// after schedules run, behind whatever is due at the same time.
func (p *Proxy) after(d time.Duration, run func()) {
	at := p.now.Add(d)
	i := len(p.agenda)
	for i > 0 && p.agenda[i-1].at.After(at) {
		i--
	}
	p.agenda = slices.Insert(p.agenda, i, appointment{at, run})
}

// Together has all that events does happen in one turn of Envoy's event loop, before any wake-up of the module.
func (p *Proxy) Together(events func()) {
	p.inOneTurn = true
	events()
	p.inOneTurn = false
	p.settle()
}

// settle runs everything that is due now.
func (p *Proxy) settle() {
	if !p.inOneTurn {
		p.runUntil(p.now)
	}
}

func (p *Proxy) runUntil(end time.Time) {
	for len(p.agenda) > 0 && !p.agenda[0].at.After(end) {
		next := p.agenda[0]
		p.agenda = slices.Delete(p.agenda, 0, 1)
		if next.at.After(p.now) {
			p.now = next.at
		}
		next.run()
	}
}

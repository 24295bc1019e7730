package wasmhost

import (
	"slices"
	"testing"
	"time"
)

func TestAdvanceFiresEveryTickOfAMinuteAndOneAtTheEnd(t *testing.T) {
	p := &Proxy{t: t, settings: settings{now: Noon}}
	var fired []time.Duration
	var tick func()
	tick = func() {
		fired = append(fired, p.Now().Sub(Noon))
		p.after(25*time.Second, tick)
	}
	p.after(25*time.Second, tick)

	const month = 30 * 24 * time.Hour
	p.Advance(month)
	p.StepBack(time.Hour)
	p.Advance(25 * time.Second)
	if want := []time.Duration{25 * time.Second, 50 * time.Second, month, month - time.Hour + 25*time.Second}; !slices.Equal(fired, want) {
		t.Errorf("ticks at %v, want %v", fired, want)
	}
}

package redis

import (
	"errors"

	"weir/limiter"
	"weir/limiter/resp"
)

// The bridge and redis_proxy run on the worker that waits for them, and a round trip takes from eight turns of its event loop to
// some twenty. So the time on the wall measures Redis only while those turns are short. A turn has one tick at most, which shows its length.

const (
	// promptTick is the longest that an idle worker takes over a tick that is due in a millisecond.
	promptTick = 5 * limiter.Millisecond
	// turnsPerTimeout is how many longer turns make up a timeout.
	turnsPerTimeout = 32

	// envoyTimeout is the shortest of Envoy's own timeouts on the way to Redis: op_timeout and connect_timeout. They go by the wall.
	envoyTimeout = limiter.Second
	// longStall is the shortest turn that can use up such a timeout, since none of them spans more than four.
	longStall = envoyTimeout / 4
	// calloutGrace keeps a callout open beyond the timeout, for longer than turnsPerTimeout turns that are no long stalls.
	calloutGrace = 10 * limiter.Second
)

// A Stopwatch measures a wait for Redis, and leaves out most of the time in which the worker was too busy to hear it.
type Stopwatch struct {
	lastTick limiter.Instant
	Elapsed  limiter.Duration
}

// StartStopwatch returns one that is at zero.
func StartStopwatch(now limiter.Instant) Stopwatch { return Stopwatch{lastTick: now} }

// Tick must be called at each of the worker's ticks, with the store's timeout.
func (w *Stopwatch) Tick(now limiter.Instant, timeout limiter.Duration) {
	turn := max(now.Sub(w.lastTick), 0)
	if turn > promptTick {
		turn = min(turn, max(timeout/turnsPerTimeout, limiter.Millisecond))
	}
	w.lastTick, w.Elapsed = now, w.Elapsed+turn
}

// stalls remembers the worker's latest run of long stalls.
type stalls struct{ lastTick, began, ended limiter.Instant }

func (s *stalls) tick(now limiter.Instant) {
	switch {
	case now < s.lastTick:
		*s = stalls{}
	case s.lastTick != 0 && now.Sub(s.lastTick) >= longStall:
		if s.lastTick.Sub(s.ended) > envoyTimeout {
			s.began = s.lastTick
		}
		s.ended = now
	}
	s.lastTick = now
}

// explain reports whether a callout may have failed only because a stall has used up one of Envoy's timeouts.
// That may have been an earlier callout's, since op_timeout fails all on its connection.
func (s stalls) explain(err error, sent, now limiter.Instant) bool {
	s.tick(now) // The failure may come ahead of the tick.
	return s.ended >= sent && now.Sub(min(sent, s.began)) >= envoyTimeout*9/10 && isBrokenOff(err)
}

// isBrokenOff reports whether Envoy has answered in Redis's place.
func isBrokenOff(err error) bool {
	return isReply(err, "upstream failure") || errors.Is(err, resp.ErrMalformed) || errors.Is(err, resp.ErrIncomplete)
}

package redis

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"weir/limiter"
)

const (
	// pollInterval leaves time for a change to reach every worker within two seconds.
	pollInterval = 500 * limiter.Millisecond
	// pageSize keeps each step of a long load short, since every worker that is loading has a page in Redis's queue.
	pageSize = 250
	// A paced Follower rests after each page for restFactor times as long as it took. So the more workers are loading, the slower each goes.
	restFactor = 2
)

// A Sink keeps a copy of a stream.
type Sink interface {
	// Restart begins a new copy. The old one stays in use until CaughtUp.
	Restart()
	// Add takes the next entry, as it was read at now.
	Add(entry Entry, now limiter.Instant)
	CaughtUp()
}

// A Follower copies a stream to a sink, so that requests need no lookup. While Redis fails, the sink keeps what it has.
type Follower struct {
	Sink   Sink
	Stream string
	// Paced spreads a long load over many calls of Tick, which should then come often while it IsBehind.
	Paced bool
	// OnPolled, if set, is called after each answer or failure that comes back.
	OnPolled func()

	cursor             Cursor
	script             *Script
	polledAt, nextPoll limiter.Instant
	// polls counts them. Only the latest one's answer is used, and it may never come, if the policy was replaced.
	polls     uint64
	isPolling bool
	silence   limiter.Duration
	lastTick  limiter.Instant
	failures  int
	lastErr   error
	loaded    bool
	isBehind  bool
}

// Loaded reports whether the sink has been complete at some time.
func (f *Follower) Loaded() bool { return f.loaded }

// IsBehind reports whether a long load is under way.
func (f *Follower) IsBehind() bool { return f.isBehind && f.failures == 0 }

// Failures returns how many polls in a row have failed.
func (f *Follower) Failures() int { return f.failures }

// Err returns why the last poll failed, or nil if it succeeded.
func (f *Follower) Err() error { return f.lastErr }

// Silence returns how long Redis has left the latest poll unanswered. A stall of the owner's counts only in part.
func (f *Follower) Silence() limiter.Duration { return f.silence }

// Retry forgets what has failed or gone unanswered, and makes the next Tick poll.
func (f *Follower) Retry() {
	if f.failures > 0 || !f.loaded {
		f.failures, f.nextPoll, f.silence = 0, 0, 0
	}
}

// Tick polls through the store's transport, if it is time.
func (f *Follower) Tick(s *Store, now limiter.Instant) {
	if f.isPolling {
		longestGap := max(s.options.Timeout/4, 2*limiter.Millisecond)
		f.silence += min(max(now.Sub(max(f.lastTick, f.polledAt)), 0), longestGap)
	}
	f.lastTick = now
	if isDue(f.nextPoll, now, 2*f.calloutTimeout(s)) {
		f.poll(s, false, now)
	}
}

func (*Follower) calloutTimeout(s *Store) limiter.Duration {
	return max(s.options.Timeout, minCalloutTimeout)
}

func (f *Follower) poll(s *Store, withSource bool, now limiter.Instant) {
	if f.script == nil {
		f.script = OverridesScript()
	}
	wire := s.options.Wire
	command, script := f.script.invocation(withSource)
	body := wire.AppendCommand(nil, command, script, []byte("2"), []byte(f.Stream), []byte(IndexKey(f.Stream)),
		[]byte(cmp.Or(f.cursor.Generation, "none")), []byte(cmp.Or(f.cursor.LastID, "0-0")), strconv.AppendInt(nil, pageSize, 10), []byte(Tidy))

	f.polls++
	f.isPolling, f.silence, f.polledAt, f.nextPoll = true, 0, now, now.Add(f.calloutTimeout(s)+pollInterval/2)
	number := f.polls
	err := s.options.Transport.Post(wire.Headers(), body, f.calloutTimeout(s), func(response Response, now limiter.Instant) {
		if f.polls == number {
			f.receive(s, response, withSource, now)
		}
		if f.OnPolled != nil {
			f.OnPolled()
		}
	})
	if err != nil {
		f.isPolling, f.failures, f.lastErr, f.nextPoll = false, f.failures+1, err, now.Add(pollInterval)
	}
}

func (f *Follower) receive(s *Store, response Response, withSource bool, now limiter.Instant) {
	f.isPolling, f.nextPoll = false, now.Add(pollInterval)
	answer, _, err := readAnswer(s.options.Wire.Replies(response.Body()))
	if errors.Is(err, errNoScript) && !withSource {
		f.poll(s, true, now)
		return
	}
	page, parseErr := ParsePage(string(answer))
	f.lastErr = withHTTPStatus(cmp.Or(err, parseErr), response)
	if f.lastErr != nil {
		f.failures++
		return
	}

	if page.Next.Generation != f.cursor.Generation {
		f.Sink.Restart()
	}
	f.cursor = Cursor{strings.Clone(page.Next.Generation), strings.Clone(page.Next.LastID)}
	f.failures, f.silence, f.isBehind = 0, 0, page.HasMore
	for _, entry := range page.Entries {
		f.Sink.Add(entry, now)
	}
	switch {
	case !f.isBehind:
		f.loaded = true
		f.Sink.CaughtUp()
	case f.Paced:
		f.nextPoll = now.Add(min(restFactor*max(now.Sub(f.polledAt), 0), pollInterval))
	default:
		f.poll(s, false, now)
	}
}

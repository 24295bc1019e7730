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

	cursor   Cursor
	script   *Script
	nextPoll limiter.Instant
	// A poll is repeated until an answer comes, since none does if the policy was replaced. The first answer ends the round.
	round     uint64
	isPolling bool
	silence   Stopwatch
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

// Silence returns how long Redis has left the polls unanswered.
func (f *Follower) Silence() limiter.Duration { return f.silence.Elapsed }

// Retry forgets what has failed or gone unanswered, and makes the next Tick poll.
func (f *Follower) Retry() {
	if f.failures > 0 || !f.loaded {
		f.failures, f.nextPoll, f.silence.Elapsed = 0, 0, 0
		f.round++
	}
}

// Tick measures the silence, and polls if it is time.
func (f *Follower) Tick(s *Store, now limiter.Instant) {
	if f.isPolling {
		f.silence.Tick(now, s.options.Timeout)
	}
	f.PollIfDue(s, now)
}

// PollIfDue polls through the store's transport. Unlike Tick, it may be called from any of the owner's callbacks.
func (f *Follower) PollIfDue(s *Store, now limiter.Instant) {
	if isDue(f.nextPoll, now, 2*s.opTimeout()) {
		f.poll(s, false, now)
	}
}

func (f *Follower) poll(s *Store, withSource bool, now limiter.Instant) {
	if f.script == nil {
		f.script = OverridesScript()
	}
	wire := s.options.Wire
	command, script := f.script.invocation(withSource)
	body := wire.AppendCommand(nil, command, script, []byte("2"), []byte(f.Stream), []byte(IndexKey(f.Stream)),
		[]byte(cmp.Or(f.cursor.Generation, "none")), []byte(cmp.Or(f.cursor.LastID, "0-0")), strconv.AppendInt(nil, pageSize, 10), []byte(Tidy))

	if !f.isPolling {
		f.isPolling, f.silence = true, StartStopwatch(now)
	}
	f.nextPoll = now.Add(s.opTimeout() + pollInterval/2)
	timeout, round := s.calloutTimeout(), f.round
	if f.failures > 0 {
		timeout = s.opTimeout() // No request waits for it.
	}
	err := s.options.Transport.Post(wire.Headers(), body, timeout, func(response Response, received limiter.Instant) {
		if f.round == round {
			f.receive(s, response, withSource, now, received)
		}
		if f.OnPolled != nil {
			f.OnPolled()
		}
	})
	if err != nil {
		f.isPolling, f.failures, f.lastErr, f.nextPoll = false, f.failures+1, err, now.Add(pollInterval)
	}
}

func (f *Follower) receive(s *Store, response Response, withSource bool, sent, now limiter.Instant) {
	f.round++
	f.isPolling, f.nextPoll = false, now.Add(pollInterval)
	answer, _, err := readAnswer(s.options.Wire.Replies(response.Body()))
	switch {
	case errors.Is(err, errNoScript) && !withSource:
		f.poll(s, true, now)
		return
	case s.stalls.explain(err, sent, now):
		f.nextPoll = now.Add(limiter.Millisecond)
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
	f.failures, f.silence.Elapsed, f.isBehind = 0, 0, page.HasMore
	for _, entry := range page.Entries {
		f.Sink.Add(entry, now)
	}
	switch {
	case !f.isBehind:
		f.loaded = true
		f.Sink.CaughtUp()
	case f.Paced:
		f.nextPoll = now.Add(min(restFactor*max(now.Sub(sent), 0), pollInterval))
	default:
		f.poll(s, false, now)
	}
}

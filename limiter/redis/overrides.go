package redis

import (
	"cmp"
	"encoding/binary"
	"errors"
	"strconv"
	"strings"

	"weir/limiter"
)

const (
	// pollInterval leaves time for a change to reach every worker within two seconds.
	pollInterval = 500 * limiter.Millisecond
	// OverridePageSize keeps each step of a long load short, for Redis and for the worker.
	OverridePageSize = 1000
	// A paced Follower reads pages of pacedPageSize, and rests after each for restFactor times as long as it took.
	// So the more workers are loading, the slower each goes, and few pages are ever in Redis's queue ahead of a request.
	pacedPageSize, restFactor = 250, 2
)

// An Override is one entry of the stream, as the application wrote it. An empty Limit unsets it.
type Override struct {
	By, Value, Limit string
	// Left is how long the entry still lasts, or 0 if it has no end. One that has ended has no Limit.
	Left limiter.Duration
}

func newOverride(by, value, limit string) Override {
	if text, digits, isTimed := strings.Cut(limit, "@"); isTimed {
		if left, err := strconv.ParseUint(digits, 10, 48); err == nil && left > 0 {
			return Override{by, value, text, limiter.Duration(left)}
		}
	}
	return Override{By: by, Value: value, Limit: limit}
}

// A Cursor is a reader's place in the override stream. The zero Cursor is the start.
type Cursor struct {
	// Generation changes when the stream is deleted or flushed.
	Generation string
	LastID     string
}

// ParseOverridePage reads an answer of the overrides script.
func ParseOverridePage(answer string) (next Cursor, overrides []Override, err error) {
	field := func() string {
		if len(answer) >= 4 {
			if size := binary.LittleEndian.Uint32([]byte(answer[:4])); uint64(size) <= uint64(len(answer)-4) {
				text := answer[4 : 4+size]
				answer = answer[4+size:]
				return text
			}
		}
		answer, err = "", ErrBadAnswer
		return ""
	}
	next = Cursor{Generation: field(), LastID: field()}
	for answer != "" {
		overrides = append(overrides, newOverride(field(), field(), field()))
	}
	if err != nil {
		return Cursor{}, nil, err
	}
	return next, overrides, nil
}

// An OverrideSink keeps a copy of the overrides.
type OverrideSink interface {
	// Restart begins a new copy. The old one stays in use until CaughtUp.
	Restart()
	Set(by, value, limit string)
	CaughtUp()
}

// A TimedSink can also keep an entry that ends by itself. Any other sink never hears of the end.
type TimedSink interface {
	OverrideSink
	SetUntil(by, value, limit string, until limiter.Instant)
}

// A Follower copies a stream of overrides to a sink, so that requests need no
// lookup. While Redis fails, the sink keeps what it has.
type Follower struct {
	Sink OverrideSink
	// Stream is the stream's name. The default is the layout's OverridesKey.
	Stream string
	// Paced spreads a long load over many calls of Tick, which should then come often while it IsBehind.
	Paced bool
	// OnPolled, if set, is called after each answer or failure that comes back.
	OnPolled func(now limiter.Instant)

	cursor             Cursor
	script             *Script
	polledAt, nextPoll limiter.Instant
	// poller is the Store whose poll is in flight. Its answer may never come, if the policy was replaced.
	poller   *Store
	failures int
	lastErr  error
	loaded   bool
	isBehind bool
}

// Loaded reports whether the sink has been complete at some time.
func (f *Follower) Loaded() bool { return f.loaded }

// IsBehind reports whether a long load is under way.
func (f *Follower) IsBehind() bool { return f.isBehind && f.failures == 0 }

// Failures returns how many polls in a row have failed.
func (f *Follower) Failures() int { return f.failures }

// Err returns why the last poll failed, or nil if it succeeded.
func (f *Follower) Err() error { return f.lastErr }

// Retry resets the failure count, and makes the next Tick poll.
func (f *Follower) Retry() {
	if f.failures > 0 {
		f.failures, f.nextPoll = 0, 0
	}
}

// Tick polls through the store's transport, if it is time.
func (f *Follower) Tick(s *Store, now limiter.Instant) {
	if isDue(f.nextPoll, now, 2*f.calloutTimeout(s)) {
		f.poll(s, false, now)
	}
}

func (*Follower) calloutTimeout(s *Store) limiter.Duration {
	return max(s.options.Timeout, minCalloutTimeout)
}

func (f *Follower) pageSize() int {
	if f.Paced {
		return pacedPageSize
	}
	return OverridePageSize
}

func (f *Follower) poll(s *Store, withSource bool, now limiter.Instant) {
	if f.script == nil {
		f.script = OverridesScript()
	}
	stream, wire := cmp.Or(f.Stream, s.options.Layout.OverridesKey()), s.options.Wire
	command, script := f.script.invocation(withSource)
	body := wire.AppendCommand(nil, command, script, []byte("2"), []byte(stream), []byte(IndexKey(stream)),
		[]byte(cmp.Or(f.cursor.Generation, "none")), []byte(cmp.Or(f.cursor.LastID, "0-0")), strconv.AppendInt(nil, int64(f.pageSize()), 10))

	f.poller, f.polledAt, f.nextPoll = s, now, now.Add(f.calloutTimeout(s)+pollInterval/2)
	err := s.options.Transport.Post(wire.Headers(), body, f.calloutTimeout(s), func(response Response, now limiter.Instant) {
		if f.poller == s {
			f.receive(s, response, withSource, now)
		}
		if f.OnPolled != nil {
			f.OnPolled(now)
		}
	})
	if err != nil {
		f.failures, f.lastErr, f.nextPoll = f.failures+1, err, now.Add(pollInterval)
	}
}

func (f *Follower) receive(s *Store, response Response, withSource bool, now limiter.Instant) {
	f.nextPoll = now.Add(pollInterval)
	answer, _, err := readAnswer(s.options.Wire.Replies(response.Body()))
	if errors.Is(err, errNoScript) && !withSource {
		f.poll(s, true, now)
		return
	}
	next, overrides, parseErr := ParseOverridePage(string(answer))
	f.lastErr = withHTTPStatus(cmp.Or(err, parseErr), response)
	if f.lastErr != nil {
		f.failures++
		return
	}

	if next.Generation != f.cursor.Generation {
		f.Sink.Restart()
	}
	f.cursor, f.failures = Cursor{strings.Clone(next.Generation), strings.Clone(next.LastID)}, 0
	for _, override := range overrides {
		if timed, ok := f.Sink.(TimedSink); ok && override.Left > 0 {
			timed.SetUntil(override.By, override.Value, override.Limit, now.Add(override.Left))
		} else {
			f.Sink.Set(override.By, override.Value, override.Limit)
		}
	}
	f.isBehind = len(overrides) == f.pageSize()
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

package filter

import (
	"slices"

	"github.com/tidwall/gjson"

	"weir/config"
	"weir/limiter"
)

// A journal writes the log, one JSON object to a line. The first of its kind is
// written at once, and its repeats are summed and written every second, so a
// flood costs few lines and none of it goes missing from the counts.
type journal struct {
	host      Host
	concealer *limiter.Concealer
	hashing   limiter.Hashing
	// withLimit is the policy's log.limit.
	withLimit bool

	lines     map[string]*line
	lastFlush limiter.Instant
	identity  []byte
}

// A line is an event that has been written, up to its count.
type line struct {
	text    []byte
	repeats int64
	// requestID is that of the latest repeat.
	requestID []byte
}

const (
	journalInterval = limiter.Second
	// The more distinct lines an interval has, the less must be equal for a
	// repeat: first the whole request, then rule and key, and at last the rule.
	linesByRequest = 100
	linesByKey     = 200
	// Locks and blocks are rare and matter most, so they have room of their own.
	linesForLocks  = 300
	linesForBlocks = 400

	lockEvent  = "locked"
	blockEvent = "blocked"
)

// An entry is something that happened to a request.
type entry struct {
	event  string
	rule   *config.Rule
	key    limiter.Key
	wait   limiter.Duration
	reason string
	// quota is the zero Quota if the event concerns no limit.
	quota limiter.Quota
	// action is set for a lock, whose event does not say whether it is enforced.
	action limiter.Action
}

// room returns how many lines an interval may have before this entry's key is left out.
func (e *entry) room() int {
	switch e.event {
	case blockEvent:
		return linesForBlocks
	case lockEvent:
		return linesForLocks
	}
	return linesByKey
}

// note writes a line about the plugin itself.
func (j *journal) note(level LogLevel, event, message string) {
	text := appendField(appendQuoted([]byte(`{"event":`), event), "message", message)
	j.host.Log(level, append(text, '}'))
}

func (j *journal) add(c caller, e entry, now limiter.Instant) {
	id := append(append(append(append(j.identity[:0], e.event...), e.reason...), byte(e.action)), e.rule.Name...)
	byRule := len(id)
	id = append(append(id, ' '), e.key...)
	byKey := len(id)
	id = j.appendIdentity(id, &c, &e)
	j.identity = id

	size := len(id)
	switch count := len(j.lines); {
	case count < linesByRequest || j.lines[string(id)] != nil:
	case count < e.room() || j.lines[string(id[:byKey])] != nil:
		size = byKey
	default:
		size = byRule
	}
	if known := j.lines[string(id[:size])]; known != nil {
		known.repeats++
		known.requestID = append(known.requestID[:0], c.requestID...)
		return
	}

	if len(j.lines) == 0 {
		j.lines, j.lastFlush = map[string]*line{}, now
	}
	text := appendField(appendQuoted([]byte(`{"event":`), e.event), "rule", e.rule.Name)
	if e.reason != "" {
		text = appendField(text, "reason", e.reason)
	}
	if e.action != limiter.Deny {
		text = appendField(text, "action", e.action.String())
	}
	// Repeats are written with only what they have in common.
	common := len(text)
	if e.key != nil {
		text = appendField(text, "key", string(j.concealer.AppendParts(nil, e.key)))
	}
	if size == byKey {
		common = len(text)
	}
	text = j.appendCaller(j.appendLimit(text, e.quota), &c, &e)
	if size == len(id) {
		common = len(text)
	}
	j.lines[string(id[:size])] = &line{text: slices.Clone(text[:common])}
	j.write(text, c.requestID, 1)
}

// appendIdentity appends what must be equal, besides the rule and the key, for two requests to share a whole line.
func (j *journal) appendIdentity(id []byte, c *caller, e *entry) []byte {
	id = append(append(c.address.AppendTo(id), c.method...), c.path...)
	if j.withLimit {
		id = appendParameter(appendParameter(id, " ", e.quota.Count), "/", int64(e.quota.Window))
	}
	for _, field := range c.fields {
		id = append(append(append(append(id, 0), field.name...), '='), shorten(field.value)...)
	}
	return id
}

func (j *journal) appendLimit(text []byte, quota limiter.Quota) []byte {
	if !j.withLimit || quota.Count == 0 {
		return text
	}
	text = appendParameter(text, `,"limit":`, quota.Count)
	if quota.Algorithm != limiter.Concurrency {
		text = appendField(text, "window", quota.Window.String())
	}
	return text
}

func (j *journal) appendCaller(text []byte, c *caller, e *entry) []byte {
	address := ""
	if c.address.IsValid() {
		address = j.hashedIf(j.hashing.Conceals("ip") && e.event != blockEvent, c.address.String())
	}
	text = appendField(appendField(text, "method", c.method), "path", j.hashedIf(j.concealsPath(e.rule), c.path))
	text = appendField(text, "address", address)
	if e.event == blockEvent {
		text = appendField(text, "user_agent", c.userAgent)
	}
	for _, field := range c.fields {
		text = appendField(text, field.name, shorten(j.hashedIf(j.hashing.Conceals(field.source.KeyTag()), field.value)))
	}
	if e.key != nil && e.wait > 0 {
		text = appendParameter(text, `,"retry_after":`, retryAfter(e.wait))
	}
	return text
}

func (j *journal) hashedIf(isSecret bool, value string) string {
	if isSecret {
		return string(j.concealer.AppendHash(nil, []byte(value)))
	}
	return value
}

// concealsPath reports whether the path contains a key value that is hashed.
func (j *journal) concealsPath(rule *config.Rule) bool {
	return slices.ContainsFunc(slices.Concat(rule.Key...), func(source *config.Source) bool {
		return (source.Kind == config.SourcePath || source.Kind == config.SourcePathParameter) && j.hashing.Conceals(source.KeyTag())
	})
}

func appendField(dst []byte, name, value string) []byte {
	return gjson.AppendJSONString(append(appendQuoted(append(dst, ','), name), ':'), value)
}

func (j *journal) write(text []byte, requestID string, count int64) {
	if requestID != "" {
		text = appendField(text, "request_id", requestID)
	}
	j.host.Log(Warn, append(appendParameter(text, `,"count":`, count), '}'))
}

func (j *journal) flushDue(now limiter.Instant) {
	if since := now.Sub(j.lastFlush); since < 0 || since >= journalInterval {
		j.flush(now)
	}
}

// flush writes the repeats, and starts a new interval.
func (j *journal) flush(now limiter.Instant) {
	for _, line := range j.lines {
		if line.repeats > 0 {
			j.write(line.text, string(line.requestID), line.repeats)
		}
	}
	j.lines, j.lastFlush = nil, now
}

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

	lines     map[string]*line
	lastFlush limiter.Instant
	identity  []byte
}

// A line is an event that has been written, up to its count.
type line struct {
	text    []byte
	repeats int64
}

const (
	journalInterval = limiter.Second
	// The more distinct lines an interval has, the less must be equal for a
	// repeat: first the whole request, then rule and key, and at last the rule.
	linesByRequest = 100
	linesByKey     = 200
	// Blocks are rare and matter most, so they have room of their own.
	linesForBlocks = 300

	longestLoggedText = 256
	blockEvent        = "blocked"
)

// An entry is something that happened to a request.
type entry struct {
	event  string
	rule   *config.Rule
	key    limiter.Key
	wait   limiter.Duration
	reason string
}

// note writes a line about the plugin itself.
func (j *journal) note(level LogLevel, event, message string) {
	text := appendField(appendQuoted([]byte(`{"event":`), event), "message", message)
	j.host.Log(level, append(text, '}'))
}

func (j *journal) add(s *Stream, e entry, now limiter.Instant) {
	address, _ := s.request.View.Address()
	id := append(append(append(append(j.identity[:0], e.event...), e.reason...), ' '), e.rule.Name...)
	byRule := len(id)
	id = append(append(id, ' '), e.key...)
	byKey := len(id)
	id = append(append(address.AppendTo(id), s.request.View.Method...), shorten(s.request.View.SentPath)...)
	j.identity = id

	size := len(id)
	switch count := len(j.lines); {
	case count < linesByRequest || j.lines[string(id)] != nil:
	case count < linesByKey || e.event == blockEvent && count < linesForBlocks || j.lines[string(id[:byKey])] != nil:
		size = byKey
	default:
		size = byRule
	}
	if known := j.lines[string(id[:size])]; known != nil {
		known.repeats++
		return
	}

	if len(j.lines) == 0 {
		j.lines, j.lastFlush = map[string]*line{}, now
	}
	text := appendField(appendQuoted([]byte(`{"event":`), e.event), "rule", e.rule.Name)
	if e.reason != "" {
		text = appendField(text, "reason", e.reason)
	}
	// Repeats are written with only what they have in common.
	common := len(text)
	if e.key != nil {
		text = appendField(text, "key", string(j.concealer.AppendParts(nil, e.key)))
	}
	if size == byKey {
		common = len(text)
	}
	text = j.appendRequest(text, s, e)
	if size == len(id) {
		common = len(text)
	}
	j.lines[string(id[:size])] = &line{text: slices.Clone(text[:common])}
	j.write(text, 1)
}

func (j *journal) appendRequest(text []byte, s *Stream, e entry) []byte {
	path, address := shorten(s.request.View.SentPath), ""
	if j.concealsPath(e.rule) {
		path = string(j.concealer.AppendHash(nil, []byte(path)))
	}
	if client, _ := s.request.View.Address(); client.IsValid() {
		address = client.String()
		if j.hashing.Conceals("ip") && e.event != blockEvent {
			address = string(j.concealer.AppendHash(nil, []byte(address)))
		}
	}
	text = appendField(appendField(text, "method", shorten(s.request.View.Method)), "path", path)
	text = appendField(text, "address", address)
	if e.event == blockEvent {
		text = appendField(text, "user_agent", shorten(s.request.View.Header("user-agent")))
	}
	if e.key != nil && e.wait > 0 {
		text = appendParameter(text, `,"retry_after":`, retryAfter(e.wait))
	}
	return text
}

// concealsPath reports whether the path contains a key value that is hashed.
func (j *journal) concealsPath(rule *config.Rule) bool {
	return slices.ContainsFunc(slices.Concat(rule.Key...), func(source *config.Source) bool {
		return (source.Kind == config.SourcePath || source.Kind == config.SourcePathParameter) && j.hashing.Conceals(source.KeyTag())
	})
}

func shorten(text string) string { return text[:min(len(text), longestLoggedText)] }

func appendField(dst []byte, name, value string) []byte {
	return gjson.AppendJSONString(append(appendQuoted(append(dst, ','), name), ':'), value)
}

func (j *journal) write(text []byte, count int64) {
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
			j.write(line.text, line.repeats)
		}
	}
	j.lines, j.lastFlush = nil, now
}

package wasmhost

import (
	"encoding/json"
	"strings"
)

// Level is the severity of a log line.
type Level uint32

// The levels of the ABI.
const (
	Trace Level = iota
	Debug
	Info
	Warn
	Error
	Critical
)

// LogLine is one call to the log.
type LogLine struct {
	Level Level
	Text  string
}

// Event is a JSON log line of the filter.
type Event struct {
	Event      string `json:"event"`
	Rule       string `json:"rule"`
	Key        string `json:"key"`
	Method     string `json:"method"`
	Path       string `json:"path"`
	Address    string `json:"address"`
	UserAgent  string `json:"user_agent"`
	RetryAfter int    `json:"retry_after"`
	Count      int    `json:"count"`
}

// Lines lists what the module has logged.
func (p *Proxy) Lines() []LogLine { return p.logs }

// Log is what the module has logged, as one text.
func (p *Proxy) Log() string { return joinLines(p.logs) }

// Events lists the logged events of one kind. A line that starts as JSON but is not one line of it fails the test.
func (p *Proxy) Events(kind string) []Event {
	p.t.Helper()
	var events []Event
	for _, line := range p.logs {
		if !strings.HasPrefix(line.Text, "{") {
			continue
		}
		var event Event
		if err := json.Unmarshal([]byte(line.Text), &event); err != nil || strings.ContainsAny(line.Text, "\r\n") {
			p.t.Fatalf("%q is not one line of JSON: %v", line.Text, err)
		}
		if event.Event == kind {
			events = append(events, event)
		}
	}
	return events
}

func joinLines(lines []LogLine) string {
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(line.Text + "\n")
	}
	return text.String()
}

func (w *worker) log(a []uint64) status {
	w.proxy.logs = append(w.proxy.logs, LogLine{Level(a[0]), w.text(a[1], a[2])})
	return statusOK
}

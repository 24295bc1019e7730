package harness

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
)

// Log returns everything that Envoy has logged so far, or since it was borrowed.
func (e *Envoy) Log() string { return e.process.Output()[e.logStart:] }

// AwaitLog waits until the log contains text.
func (e *Envoy) AwaitLog(t TB, text string) {
	t.Helper()
	Eventually(t, func() error {
		if !strings.Contains(e.Log(), text) {
			return fmt.Errorf("the log lacks %q", text)
		}
		return nil
	})
}

// vmFailure matches the first line of a crash, from Go's runtime or from the host, and some lines of the trace.
var vmFailure = regexp.MustCompile(`(?m)^.*(: panic: |: fatal error: |Function: \w+ failed).*(\n.*){0,40}`)

// VMFailure returns the part of the log that shows the first crash of a VM, or "".
func (e *Envoy) VMFailure() string { return vmFailure.FindString(e.Log()) }

// An Event is one of Weir's JSON log lines.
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

	JSON string `json:"-"` // the whole object, as logged
}

var eventLine = regexp.MustCompile(`(?m)wasm log[^{\n]*(\{"event".*)\n`)

// Events returns Weir's log lines so far. One that is not valid JSON fails the test.
func (e *Envoy) Events(t TB) []Event {
	t.Helper()
	var events []Event
	for _, match := range eventLine.FindAllStringSubmatch(e.Log(), -1) {
		event := Event{JSON: match[1]}
		if err := json.Unmarshal([]byte(event.JSON), &event); err != nil {
			t.Fatalf("log line %s: %v", event.JSON, err)
		}
		events = append(events, event)
	}
	return events
}

// AwaitEvent waits for an event of that kind, such as "refused", and returns the first. An empty rule matches any.
func (e *Envoy) AwaitEvent(t TB, kind, rule string) Event {
	t.Helper()
	var found Event
	Eventually(t, func() error {
		events := e.Events(t)
		i := slices.IndexFunc(events, func(event Event) bool { return event.Event == kind && (rule == "" || event.Rule == rule) })
		if i < 0 {
			return fmt.Errorf("no %q event for rule %q", kind, rule)
		}
		found = events[i]
		return nil
	})
	return found
}

// AccessLog returns the JSON lines written so far under Options.AccessLog. Weir's filter state is in the field "weir".
func (e *Envoy) AccessLog(t TB) string {
	t.Helper()
	if e.config.AccessLog == "" {
		t.Fatalf("this Envoy was started without Options.AccessLog")
	}
	log, err := os.ReadFile(e.config.AccessLog)
	if !errors.Is(err, fs.ErrNotExist) {
		check(t, err)
	}
	return string(log)
}

func lastLines(text string, n int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}

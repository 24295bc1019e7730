package replay

import (
	"context"
	"fmt"
	"io"
	"iter"
	"slices"

	"weir/internal/command/accesslog"
)

// An Input is one access log.
type Input struct {
	Name string
	Open func() (io.ReadCloser, error)
	// CanReopen is true for a file, and false for a pipe.
	CanReopen bool
	// Progress is called after each line.
	Progress func(requests int)
}

// A Log is what reading one access log found.
type Log struct {
	Name     string             `json:"name"`
	Formats  []accesslog.Format `json:"formats"`
	Requests int                `json:"requests"`
	// Forwarded counts the requests that have X-Forwarded-For.
	Forwarded int `json:"forwarded"`
	// Skipped counts the lines that are not blank and hold no request. FirstSkipped is the number of the first.
	Skipped      int `json:"skipped"`
	FirstSkipped int `json:"first_skipped,omitempty"`
	// Outbound counts the calls that a sidecar's own application made, which are left out.
	Outbound int `json:"outbound"`
}

// A cursor reads the requests of one log.
type cursor struct {
	Input
	// index is the log's place among the inputs.
	index int
	log   Log
	// entry is the request that was read last.
	entry accesslog.Entry

	// These are nil while the log is closed.
	text     io.Closer
	nextLine func() (string, error, bool)
	stop     func()
	line     int
	sidecar  sidecarSearch
}

// open starts from the top, and reads the first request. A log without one is an error.
func (c *cursor) open(ctx context.Context) error {
	text, err := c.Open()
	if err != nil {
		return err
	}
	c.text, c.log, c.line, c.sidecar = text, Log{Name: c.Name}, 0, sidecarSearch{}
	c.nextLine, c.stop = iter.Pull2(accesslog.Lines(text))
	found, err := c.advance(ctx)
	if err == nil && !found && c.log.Outbound > 0 {
		return fmt.Errorf("%s holds only a sidecar's outbound| lines, which are its application's own calls; Weir limits the inbound ones", c.Name)
	}
	if err == nil && !found {
		return fmt.Errorf("%s holds no request: want the access log of Envoy, Istio, nginx, Caddy, Traefik or an AWS load balancer, "+
			`or JSON objects with "start_time", "method" and "path", one to a line`, c.Name)
	}
	return err
}

func (c *cursor) isOpen() bool { return c.text != nil }

func (c *cursor) close() {
	if c.isOpen() {
		c.stop()
		_ = c.text.Close() // It was only read.
		c.text, c.nextLine, c.stop, c.sidecar = nil, nil, nil, sidecarSearch{}
	}
}

// advance reads the next request into c.entry, and reports whether there was one.
func (c *cursor) advance(ctx context.Context) (bool, error) {
	for {
		line, more, err := c.readLine()
		if !more {
			return false, nil
		}
		c.line++
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return false, fmt.Errorf("%s:%d: %w", c.Name, c.line, err)
		}
		c.Progress(c.log.Requests)
		entry, isRequest := accesslog.Parse(line)
		if isRequest && c.isOwnCall(&entry) {
			c.log.Outbound++
			continue
		}
		if isRequest {
			c.entry = entry
			c.log.noteRequest(&entry)
			return true, nil
		}
		if line != "" {
			c.log.noteSkipped(c.line)
		}
	}
}

func (l *Log) noteRequest(entry *accesslog.Entry) {
	l.Requests++
	if entry.ForwardedFor != "" {
		l.Forwarded++
	}
	if !slices.Contains(l.Formats, entry.Format) {
		l.Formats = append(l.Formats, entry.Format)
	}
}

func (l *Log) noteSkipped(line int) {
	l.Skipped++
	if l.Skipped == 1 {
		l.FirstSkipped = line
	}
}

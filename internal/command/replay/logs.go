package replay

import (
	"context"
	"fmt"
	"io"
	"slices"

	"weir/internal/command/accesslog"
)

// A Log is what reading one access log found.
type Log struct {
	Name     string             `json:"name"`
	Formats  []accesslog.Format `json:"formats"`
	Requests int                `json:"requests"`
	// Skipped counts the lines that are not blank and hold no request. FirstSkipped is the number of the first.
	Skipped      int `json:"skipped"`
	FirstSkipped int `json:"first_skipped,omitempty"`
}

// Read adds every request of a log, and calls progress after each line. A log without one is an error.
func (r *Replay) Read(ctx context.Context, name string, text io.Reader, progress func(requests int)) error {
	log, number := Log{Name: name}, 0
	for line, err := range accesslog.Lines(text) {
		if number++; err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return fmt.Errorf("%s:%d: %w", name, number, err)
		}
		switch entry, ok := accesslog.Parse(line); {
		case ok:
			if log.Requests++; !slices.Contains(log.Formats, entry.Format) {
				log.Formats = append(log.Formats, entry.Format)
			}
			r.Add(&entry)
		case line != "":
			if log.Skipped++; log.Skipped == 1 {
				log.FirstSkipped = number
			}
		}
		progress(log.Requests)
	}
	if log.Requests == 0 {
		return fmt.Errorf("%s holds no request: want lines in Envoy's or Istio's default format, in nginx's combined format, "+
			`or JSON objects with "start_time", "method" and "path", one to a line`, name)
	}
	r.tally.report.Logs = append(r.tally.report.Logs, log)
	return nil
}

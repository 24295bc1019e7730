package replay

import (
	"strings"

	"weir/internal/command/accesslog"
)

// A sidecar logs its application's own calls as outbound, and Weir does not see those. But a gateway logs every
// request as outbound. So such a line is left out only if its log has an inbound one too, or it came from the proxy's own pod.

// mostLinesAhead bounds the search for an inbound line.
const mostLinesAhead = 20_000

// A sidecarSearch is what a cursor knows of whether its log is a sidecar's.
type sidecarSearch struct {
	found, hasLookedAhead bool
	// ahead is the lines that the search has read, and the cursor has not.
	ahead []pendingLine
}

type pendingLine struct {
	text string
	err  error
}

func (c *cursor) readLine() (line string, more bool, err error) {
	if ahead := c.sidecar.ahead; len(ahead) > 0 {
		next := ahead[0]
		ahead[0], c.sidecar.ahead = pendingLine{}, ahead[1:]
		return next.text, true, next.err
	}
	line, err, more = c.nextLine()
	return line, more, err
}

// isOwnCall reports whether the log's latest request is one that a sidecar's application made.
func (c *cursor) isOwnCall(entry *accesslog.Entry) bool {
	s := &c.sidecar
	if !entry.IsOutbound() {
		s.found = s.found || entry.IsInbound()
		return false
	}
	if entry.IsFromOwnPod() {
		return true
	}
	for !s.found && !s.hasLookedAhead && len(s.ahead) < mostLinesAhead {
		line, err, more := c.nextLine()
		if !more {
			break
		}
		s.ahead = append(s.ahead, pendingLine{line, err})
		if strings.Contains(line, "nbound") { // Parsing is slow.
			later, _ := accesslog.Parse(line)
			s.found = later.IsInbound()
		}
	}
	s.hasLookedAhead = true
	return s.found
}

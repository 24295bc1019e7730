package accesslog

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// traefikTail is what Traefik adds to the combined format: a count, the router, the server and the duration.
var traefikTail = regexp.MustCompile(`" \d+ "?([^" ]*)"? \S+ (\d+)ms$`)

// readTraefikTail completes an entry that was read as nginx's, if the line is Traefik's.
func (e *Entry) readTraefikTail(line string) {
	if !strings.HasSuffix(line, "ms") {
		return
	}
	if m := traefikTail.FindStringSubmatch(line); m != nil {
		e.Format, e.Route, e.Address = Traefik, withoutDash(m[1]), lastEntry(e.Address)
		e.setDuration(m[2], time.Millisecond)
	}
}

// readTraefik fills an entry from the Fields of a JSON line.
func (e *Entry) readTraefik() {
	f := e.Fields
	e.Format, e.Time = Traefik, parseTime(cmp.Or(f["StartUTC"], f["StartLocal"], f["time"]))
	e.Method, e.Target, e.Host = f["RequestMethod"], f["RequestPath"], cmp.Or(f["RequestHost"], f["RequestAddr"])
	e.Route, e.User = f["RouterName"], f["ClientUsername"]
	e.Status, _ = strconv.Atoi(cmp.Or(f["DownstreamStatus"], f["OriginStatus"]))
	e.setDuration(f["Duration"], time.Nanosecond)

	// ClientHost is the peer, or else the whole X-Forwarded-For of a peer that Traefik trusts.
	e.Address = cmp.Or(lastEntry(f["ClientHost"]), f["ClientAddr"])
	if strings.Contains(f["ClientHost"], ",") {
		e.ForwardedFor = f["ClientHost"]
	}
	for name, value := range f {
		if header, isHeader := strings.CutPrefix(name, "request_"); isHeader {
			e.setHeader(header, value)
		}
	}
}

func lastEntry(list string) string {
	return strings.TrimSpace(list[strings.LastIndexByte(list, ',')+1:])
}

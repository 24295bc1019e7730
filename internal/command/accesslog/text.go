package accesslog

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Envoy escapes nothing, so a target or a user agent may contain quotes. The
// patterns allow for that. They also allow for a prefix such as kubectl and docker
// compose add, for more fields at the end, and for empty details.
var (
	envoyLine = regexp.MustCompile(`\[(\d{4}-[^\]]+)\] "(\S+ \S+ \S+)" (\d+) \S+ (\S* \S* ".*?" )?\d+ \d+ (\S+) \S+ ` +
		`"(.*?)" "(.*)" "[^"]*" "([^"]*)" "[^"]*"(?: (\S*) (\S*) (\S*) (\S*) \S*(?: (\S*))?)?`)
	nginxLine = regexp.MustCompile(`(\S+) \S+ (\S+) \[(\d\d/[^\]]+)\] "((?:[^"\\]|\\.)*)" (\d{3}) \S+` +
		`(?: "((?:[^"\\]|\\.)*)" "((?:[^"\\]|\\.)*)"(?: "([^"]*)")?)?`)
	nginxEscape = regexp.MustCompile(`\\(x[0-9A-Fa-f]{2}|["\\])`)
)

const nginxTime = "02/Jan/2006:15:04:05 -0700"

// parseEnvoy reads Envoy's default format, and Istio's, which adds fields in the middle and at the end.
func parseEnvoy(line string) (e Entry, ok bool) {
	if strings.HasPrefix(line, "{") {
		return e, false
	}
	m := envoyLine.FindStringSubmatch(line)
	if m == nil {
		return e, false
	}
	e = Entry{Format: Envoy, Time: parseTime(m[1]), ForwardedFor: withoutDash(m[6]), UserAgent: withoutDash(m[7]), Host: withoutDash(m[8])}
	if isIstio := m[4] != ""; isIstio {
		e.Format, e.Address, e.Route = Istio, withoutDash(m[12]), withoutDash(m[13])
		e.Cluster, e.UpstreamSource, e.Destination = withoutDash(m[9]), withoutDash(m[10]), withoutDash(m[11])
	}
	e.setRequestLine(m[2])
	e.Status, _ = strconv.Atoi(m[3])
	e.setDuration(m[5], time.Millisecond)
	return e, true
}

// parseNginx also reads the X-Forwarded-For that nginx's packaged "main" format adds.
func parseNginx(line string) (e Entry, ok bool) {
	m := nginxLine.FindStringSubmatch(line)
	if m == nil {
		return e, false
	}
	e = Entry{
		Format: Nginx, Address: withoutDash(m[1]), User: unescape(m[2]), Time: parseTime(m[3]),
		Referer: unescape(m[6]), UserAgent: unescape(m[7]), ForwardedFor: withoutDash(m[8]),
	}
	e.setRequestLine(unescape(m[4]))
	e.Status, _ = strconv.Atoi(m[5])
	e.readTraefikTail(line)
	return e, true
}

func unescape(text string) string {
	return nginxEscape.ReplaceAllStringFunc(withoutDash(text), func(escape string) string {
		if b, err := strconv.ParseUint(escape[2:], 16, 8); err == nil {
			return string([]byte{byte(b)})
		}
		return escape[1:]
	})
}

func (e *Entry) setDuration(text string, unit time.Duration) {
	const longest = 30 * 24 * time.Hour
	if n, err := strconv.ParseFloat(text, 64); err == nil && n >= 0 && n <= float64(longest/unit) {
		e.Duration, e.Timed = time.Duration(n*float64(unit)), true
	}
}

var timeLayouts = []string{
	time.RFC3339, nginxTime, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05",
	"2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05Z0700", time.DateTime, "2006/01/02 15:04:05",
}

// parseTime returns the zero Time if it cannot read text. A time without a zone is in UTC.
func parseTime(text string) time.Time {
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t
		}
	}
	// Unix time, in whichever unit puts it between 1973 and 5138.
	n, _ := strconv.ParseFloat(text, 64)
	for _, perSecond := range []float64{1, 1e3, 1e6, 1e9} {
		if seconds := n / perSecond; seconds >= 1e8 && seconds < 1e11 {
			return time.UnixMilli(int64(seconds*1000 + 0.5))
		}
	}
	return time.Time{}
}

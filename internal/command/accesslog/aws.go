package accesslog

import (
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// An Application Load Balancer's line is a Classic one with a type before it, and more fields after it.
var (
	awsLine = regexp.MustCompile(`(?:^|\s)(\d{4}-\d\d-\d\dT\S+) \S+ (\S+):\d+ \S+ ([-.\d]+) ([-.\d]+) ([-.\d]+) (\d+|-) \S+ \d+ \d+ ` +
		`"(\S+ \S+ [^\s"]+) ?"(?: "((?:[^"\\]|\\.)*)")?(.*)`)
	awsRequestCreated = regexp.MustCompile(`" \S+ (\d{4}-\d\d-\d\dT\S+) "`)
)

// awsClientHungUp is the status that an Application Load Balancer logs when the client left before the response.
const awsClientHungUp = 460

func parseAWS(line string) (e Entry, ok bool) {
	m := awsLine.FindStringSubmatch(line)
	if m == nil {
		return e, false
	}
	e = Entry{Format: AWS, Time: parseTime(m[1]), UserAgent: unescape(m[8])}
	// The port is dropped, because an IPv6 address before it may have no brackets.
	if address, err := netip.ParseAddr(strings.Trim(m[2], "[]")); err == nil {
		e.Address = address.String()
	}
	e.setRequestLine(m[7])
	if _, url, isAbsolute := strings.Cut(e.Target, "://"); isAbsolute {
		host, path, _ := strings.Cut(url, "/")
		e.Host, e.Target = host, "/"+path
	}
	e.Status, _ = strconv.Atoi(m[6])
	if e.Status == awsClientHungUp {
		e.Status = 0
	}

	// If a line also has the time of the request, its first time is that of the response.
	if created := awsRequestCreated.FindStringSubmatch(m[9]); created != nil {
		began := parseTime(created[1])
		e.Time, e.Duration, e.Timed = began, max(e.Time.Sub(began), 0), true
		return e, true
	}
	for _, phase := range m[3:6] {
		seconds, _ := strconv.ParseFloat(phase, 64)
		if seconds >= 0 { // -1 marks a phase that the request never reached
			e.Duration, e.Timed = e.Duration+time.Duration(seconds*float64(time.Second)), true
		}
	}
	return e, true
}

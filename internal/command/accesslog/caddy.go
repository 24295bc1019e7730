package accesslog

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

// readCaddy fills an entry from its Fields. In Caddy's console format, the time and the logger are in the prefix.
func (e *Entry) readCaddy(prefix string, object gjson.Result) {
	f := e.Fields
	e.Format = Caddy
	// Caddy's error and debug lines describe requests too, which would then count twice.
	if logger := cmp.Or(f["logger"], prefix); strings.Contains(logger, "http.") && !strings.Contains(logger, "http.log.access") {
		return
	}
	object.Get("request.headers").ForEach(func(name, values gjson.Result) bool {
		var texts []string
		for _, value := range values.Array() {
			texts = append(texts, value.String())
		}
		f["request.headers."+name.Str] = strings.Join(texts, ", ")
		e.setHeader(name.Str, strings.Join(texts, ", "))
		return true
	})
	e.Method, e.Target, e.Host, e.User = f["request.method"], f["request.uri"], f["request.host"], f["user_id"]
	e.Address = cmp.Or(f["request.client_ip"], f["request.remote_ip"], f["request.remote_addr"])
	e.Status, _ = strconv.Atoi(f["status"])
	if duration, err := time.ParseDuration(f["duration"]); err == nil && duration > 0 {
		e.Duration, e.Timed = duration, true
	} else {
		e.setDuration(f["duration"], time.Second)
	}
	// The time is that of the line, which is written when the request ends.
	e.Time = parseTime(cmp.Or(f["ts"], caddyConsoleTime.FindString(prefix))).Add(-e.Duration)
}

var caddyConsoleTime = regexp.MustCompile(`\d{4}/\d\d/\d\d \d\d:\d\d:[\d.]+|\d{10}\.\d+`)

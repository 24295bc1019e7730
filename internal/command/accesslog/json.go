package accesslog

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

var separators = strings.NewReplacer("-", "", "_", "", ":", "", "@", "")

// parseJSON knows the field names of Istio and Envoy Gateway, and those of nginx's variables, in any case and with any separators.
func parseJSON(line string) (e Entry, ok bool) {
	object := line[max(strings.IndexByte(line, '{'), 0):]
	// A quote before the brace means that the brace is in some field of a text format.
	if !strings.HasPrefix(object, "{") || strings.Contains(line[:len(line)-len(object)], `"`) || !gjson.Valid(object) {
		return e, false
	}
	e = Entry{Format: JSON, Fields: map[string]string{}}
	flatten(e.Fields, "", gjson.Parse(object), 4)
	plain := make(map[string]string, len(e.Fields))
	for name, value := range e.Fields {
		plain[separators.Replace(strings.ToLower(name))] = value
	}
	first := func(names ...string) (value string) {
		for _, name := range names {
			value = cmp.Or(value, plain[name])
		}
		return value
	}

	e.setRequestLine(plain["request"])
	e.Time = parseTime(first("starttime", "timestamp", "time", "msec", "timeiso8601", "timelocal", "ts"))
	e.Method = cmp.Or(first("method", "requestmethod"), e.Method)
	e.Target = cmp.Or(first("path", "xenvoyoriginpath", "requesturi", "requestpath", "uri"), e.Target)
	e.Status, _ = strconv.Atoi(first("responsecode", "status", "statuscode"))
	e.Address = first("downstreamremoteaddress", "remoteaddr", "remoteaddress", "clientip", "client", "address")
	e.ForwardedFor = first("xforwardedfor", "httpxforwardedfor")
	e.Host = first("authority", "host", "httphost")
	e.Route = first("routename", "route")
	e.User = plain["remoteuser"]
	e.UserAgent = first("useragent", "httpuseragent")
	e.Referer = first("referer", "httpreferer")
	e.setDuration(plain["requesttime"], time.Second)
	e.setDuration(first("duration", "durationms"), time.Millisecond)
	return e, true
}

func flatten(fields map[string]string, prefix string, object gjson.Result, depth int) {
	object.ForEach(func(name, value gjson.Result) bool {
		if value.IsObject() && depth > 0 {
			flatten(fields, prefix+name.Str+".", value, depth-1)
		} else if text := given(value.String()); text != "" {
			fields[prefix+name.Str] = text
		}
		return true
	})
}

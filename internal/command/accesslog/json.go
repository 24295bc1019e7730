package accesslog

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

var separators = strings.NewReplacer("-", "", "_", "", ":", "", "@", "")

func parseJSON(line string) (e Entry, ok bool) {
	start := max(strings.IndexByte(line, '{'), 0)
	prefix, object := line[:start], line[start:]
	// A quote before the brace means that the brace is in some field of a text format.
	if !strings.HasPrefix(object, "{") || strings.Contains(prefix, `"`) || !gjson.Valid(object) {
		return e, false
	}
	e = Entry{Format: JSON, Fields: map[string]string{}}
	flatten(e.Fields, "", gjson.Parse(object), 4)
	switch {
	case e.Fields["request.method"] != "" && e.Fields["request.uri"] != "" && e.Fields["method"] == "":
		e.readCaddy(prefix, gjson.Parse(object))
	case e.Fields["RequestMethod"] != "" && cmp.Or(e.Fields["ClientHost"], e.Fields["ClientAddr"], e.Fields["StartUTC"]) != "":
		e.readTraefik()
	default:
		e.readCommonNames()
	}
	return e, true
}

// readCommonNames knows the field names of Istio and Envoy Gateway, and those of nginx's variables, in any case and with any separators.
func (e *Entry) readCommonNames() {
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
	e.Cluster = first("upstreamcluster", "upstreamclusterraw", "cluster")
	e.UpstreamSource, e.Destination = plain["upstreamlocaladdress"], plain["downstreamlocaladdress"]
	e.User = plain["remoteuser"]
	e.UserAgent = first("useragent", "httpuseragent")
	e.Referer = first("referer", "httpreferer")
	e.setDuration(plain["requesttime"], time.Second)
	e.setDuration(first("duration", "durationms"), time.Millisecond)
}

func flatten(fields map[string]string, prefix string, object gjson.Result, depth int) {
	object.ForEach(func(name, value gjson.Result) bool {
		if value.IsObject() && depth > 0 {
			flatten(fields, prefix+name.Str+".", value, depth-1)
		} else if text := withoutDash(value.String()); text != "" {
			fields[prefix+name.Str] = text
		}
		return true
	})
}

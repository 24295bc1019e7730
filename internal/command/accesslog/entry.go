// Package accesslog reads the access logs of Envoy, Istio, nginx, Caddy, Traefik and AWS load balancers, and any in JSON.
package accesslog

import (
	"strings"
	"time"
)

// Format names a kind of log line.
type Format string

// The formats.
const (
	Envoy   Format = "envoy"
	Istio   Format = "istio"
	JSON    Format = "json"
	Nginx   Format = "nginx"
	AWS     Format = "aws"
	Caddy   Format = "caddy"
	Traefik Format = "traefik"
)

// An Entry is one logged request. What the log lacks is left zero.
type Entry struct {
	Format Format
	Time   time.Time
	// Duration is known only if Timed.
	Duration time.Duration
	Timed    bool

	Method, Target string
	Status         int
	// Address is the client as the proxy knew it, perhaps with a port.
	Address            string
	ForwardedFor       string
	Host, Route, User  string
	UserAgent, Referer string
	// Cluster is Envoy's upstream cluster. UpstreamSource is the address from which the proxy called it, and
	// Destination the address that the client called.
	Cluster, UpstreamSource, Destination string

	// Fields has every field of a JSON line that has a value. Nested names are joined with dots.
	Fields map[string]string
}

// Parse reads one line in any of the formats. It reports false for a line that is not an HTTP request.
func Parse(line string) (Entry, bool) {
	for _, parse := range []func(string) (Entry, bool){parseEnvoy, parseJSON, parseNginx, parseAWS} {
		if entry, ok := parse(line); ok {
			return entry, entry.Method != "" && entry.Target != "" && entry.Time.Unix() > 0
		}
	}
	return Entry{}, false
}

// setRequestLine reads "GET /path HTTP/1.1".
func (e *Entry) setRequestLine(line string) {
	method, target, _ := strings.Cut(line, " ")
	if space := strings.LastIndexByte(target, ' '); space >= 0 {
		target = target[:space]
	}
	e.Method, e.Target = withoutDash(method), withoutDash(target)
}

// setHeader notes a request header that a JSON line has, as the source header:NAME.
func (e *Entry) setHeader(name, value string) {
	if value == "REDACTED" { // as Caddy and Traefik write a secret
		return
	}
	name = strings.ToLower(name)
	e.Fields["header:"+name] = value
	switch name {
	case "user-agent":
		e.UserAgent = value
	case "referer":
		e.Referer = value
	case "x-forwarded-for":
		e.ForwardedFor = value
	}
}

// withoutDash returns "" for the dash that logs write for a missing value.
func withoutDash(text string) string {
	if text == "-" {
		return ""
	}
	return text
}

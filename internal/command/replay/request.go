package replay

import (
	"cmp"
	"net/netip"
	"strings"

	"weir/config"
	"weir/internal/command/accesslog"
	"weir/internal/command/offline"
)

// requestOf rebuilds as much of a request as the policy reads, and notes which sources the log has.
func (r *Replay) requestOf(entry *accesslog.Entry) offline.Request {
	request := offline.Request{Method: entry.Method, Target: entry.Target, Route: entry.Route}
	for _, source := range r.sources {
		if value := cmp.Or(entry.Fields[r.options.Fields[source.String()]], r.usualValue(entry, source)); value != "" {
			request.Add(source, value)
			r.tally.logged[source.String()] = true
		}
	}
	return request
}

func (r *Replay) usualValue(entry *accesslog.Entry, source *config.Source) string {
	switch source.String() {
	case "ip":
		return cmp.Or(entry.Address, forwardedAddress(entry.ForwardedFor, r.options.TrustedHops))
	case "host", "header:host":
		return entry.Host
	case "route":
		return entry.Route
	case "basic":
		return entry.User
	case "header:user-agent":
		return entry.UserAgent
	case "header:referer":
		return entry.Referer
	case "header:x-forwarded-for":
		return entry.ForwardedFor
	}
	value := entry.Fields[source.String()]
	if source.Kind == config.SourceHeader {
		variable := strings.ReplaceAll(source.Name, "-", "_")
		return cmp.Or(value, entry.Fields[source.Name], entry.Fields[variable], entry.Fields["http_"+variable])
	}
	return value
}

// forwardedAddress picks the client as Envoy does: the last entry is the peer, which also stands in if there are too few.
func forwardedAddress(header string, trustedHops int) string {
	entries := strings.Split(header, ",")
	if trustedHops >= len(entries) {
		trustedHops = 0
	}
	address, _, ok := config.ParseAddress(strings.TrimSpace(entries[len(entries)-1-trustedHops]))
	switch {
	case !ok:
		return ""
	case trustedHops > 0:
		return netip.AddrPortFrom(address, 0).String()
	}
	return address.String()
}

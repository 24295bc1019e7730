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
		field := r.options.Fields[source.String()]
		if source.Named != nil && source == source.Named.From[0] {
			field = cmp.Or(field, r.options.Fields[source.Named.Name])
		}
		if value := cmp.Or(entry.Fields[field], r.usualValue(entry, source)); value != "" {
			request.Add(source, value)
			r.tally.logged[source.String()] = true
			if source.Named != nil && field != "" && field == r.options.Fields[source.Named.Name] {
				r.tally.logged[source.Named.Name] = true
			}
		}
	}
	return request
}

func (r *Replay) usualValue(entry *accesslog.Entry, source *config.Source) string {
	if source.IsAddress() {
		return clientAddress(entry, r.options.TrustedHops)
	}
	switch source.String() {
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

// clientAddress returns the address that a proxy in the logger's place would find, with that many others in front of it.
func clientAddress(entry *accesslog.Entry, trustedHops int) string {
	if entry.Address == "" {
		return forwardedAddress(entry.ForwardedFor, trustedHops)
	}
	if trustedHops == 0 || entry.ForwardedFor == "" {
		return entry.Address
	}
	chain := entry.ForwardedFor
	if !endsWithPeer(entry) {
		chain += "," + entry.Address
	}
	if strings.Count(chain, ",") < trustedHops {
		return entry.Address
	}
	return cmp.Or(forwardedAddress(chain, trustedHops), entry.Address)
}

// endsWithPeer reports whether the logged X-Forwarded-For already has the logger's peer. Envoy logs the header after it
// has appended to it, and gives port 0 to an address that it took from there. Other proxies log the header as it came.
func endsWithPeer(entry *accesslog.Entry) bool {
	mayBeEnvoys := entry.Format == accesslog.Istio || entry.Format == accesslog.JSON && entry.Fields["remote_addr"] == ""
	address, port, _ := config.ParseAddress(entry.Address)
	return mayBeEnvoys && (port == "0" || address.String() == forwardedAddress(entry.ForwardedFor, 0))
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

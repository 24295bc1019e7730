package config

import (
	"net/netip"
	"strings"
)

// Client is the policy's "client": how a request's address is found.
type Client struct {
	// Header is empty if Envoy's own source.address decides.
	Header     string
	Hops       int
	IPv6Prefix int
}

// AppendKey appends an address as a key has it. An IPv6 client owns its whole prefix.
func (c Client) AppendKey(dst []byte, address netip.Addr) []byte {
	if address.Is4() || c.IPv6Prefix == 128 {
		return address.AppendTo(dst)
	}
	return netip.PrefixFrom(address, c.IPv6Prefix).Masked().AppendTo(dst)
}

// ParseAddress reads an address, with or without a port, brackets or a zone.
// An IPv4 address mapped into IPv6 comes back as IPv4.
func ParseAddress(text string) (address netip.Addr, port string, ok bool) {
	if inner, isBracketed := strings.CutPrefix(text, "["); isBracketed {
		text, port, _ = strings.Cut(inner, "]")
		port = strings.TrimPrefix(port, ":")
	} else if host, rest, found := strings.Cut(text, ":"); found && !strings.Contains(rest, ":") {
		text, port = host, rest
	}
	text, _, _ = strings.Cut(text, "%")
	address, err := netip.ParseAddr(text)
	return address.Unmap(), port, err == nil
}

func parseNetwork(text string) (netip.Prefix, bool) {
	if network, err := netip.ParsePrefix(text); err == nil {
		if network.Addr().Is4In6() && network.Bits() >= 96 {
			network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-96)
		}
		return network.Masked(), true
	}
	address, port, ok := ParseAddress(text)
	return netip.PrefixFrom(address, address.BitLen()), ok && port == ""
}

func (p *parser) parseClient(n node) {
	o, ok := n.object("client")
	if !ok {
		return
	}
	client := &p.policy.Client
	client.Header = strings.ToLower(o.field("header").textOrEmpty())
	if client.Header != "" && !isHeaderName(client.Header) {
		o.field("header").mismatch("a header name")
	}
	client.Hops = int(o.field("hops").integerOr(0, 0, 64))
	if client.Hops > 0 && !o.field("header").exists() {
		o.field("hops").fault(`needs "header"; without it, Envoy's trusted-hop settings decide`)
	}
	client.IPv6Prefix = int(o.field("ipv6_prefix").integerOr(int64(client.IPv6Prefix), 1, 128))
}

package config

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// The usual networks: the smallest that the internet routes.
const defaultIPv4Bits, defaultIPv6Bits = 24, 48

// parseNetworkSource reads network, or network:16/32 with its lengths for IPv4 and IPv6.
func parseNetworkSource(text, lengths string, hasLengths bool) (*Source, error) {
	s := &Source{Kind: SourceNetwork, text: "network", ipv4Bits: defaultIPv4Bits, ipv6Bits: defaultIPv6Bits}
	if !hasLengths {
		return s, nil
	}
	first, second, _ := strings.Cut(lengths, "/")
	s.ipv4Bits, _ = strconv.Atoi(strings.TrimSpace(first))
	s.ipv6Bits, _ = strconv.Atoi(strings.TrimSpace(second))
	if s.ipv4Bits < 1 || s.ipv4Bits > 32 || s.ipv6Bits < 1 || s.ipv6Bits > 128 {
		return nil, fmt.Errorf(`want prefix lengths for IPv4 (1 to 32) and IPv6 (1 to 128), as in "network:16/32", got %q`, text)
	}
	if s.ipv4Bits != defaultIPv4Bits || s.ipv6Bits != defaultIPv6Bits {
		s.Name = fmt.Sprintf("%d/%d", s.ipv4Bits, s.ipv6Bits)
		s.text += ":" + s.Name
	}
	return s, nil
}

// Network returns the value of a network source for an address. A client behind a translator is in its IPv4 network.
func (s *Source) Network(address netip.Addr) netip.Prefix {
	client, isTranslated := TranslatedClient(address)
	switch {
	case client.Is4():
		return netip.PrefixFrom(client, s.ipv4Bits).Masked()
	case isTranslated:
		return netip.PrefixFrom(client, client.BitLen()) // Its prefix is that of the translator's every client.
	}
	return netip.PrefixFrom(client, s.ipv6Bits).Masked()
}

// IsOneNetwork reports whether text is an address or a range that lies within one value of a network source.
func (s *Source) IsOneNetwork(text string) bool {
	network, ok := ParseNetwork(text)
	return ok && network.Bits() >= s.Network(network.Addr()).Bits()
}

// ParseRange reads an address range, as an override by ip takes it. It reports false for one client's address.
func (p *Policy) ParseRange(by *Source, text string) (netip.Prefix, bool) {
	network, ok := ParseNetwork(strings.TrimSpace(text))
	return network, ok && by.Kind == SourceIP && !p.IsOneClient(strings.TrimSpace(text))
}

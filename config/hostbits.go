package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// InternalRanges are the loopback, private and link-local addresses. The shared range of carriers is among them,
// since clusters and VPNs give it to their own hosts.
var InternalRanges = []netip.Prefix{
	netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("169.254.0.0/16"), netip.MustParsePrefix("172.16.0.0/12"), netip.MustParsePrefix("192.168.0.0/16"),
	netip.MustParsePrefix("::1/128"), netip.MustParsePrefix("fc00::/7"), netip.MustParsePrefix("fe80::/10"),
}

// IsInternal reports whether a range lies within one of the InternalRanges.
func IsInternal(network netip.Prefix) bool {
	return slices.ContainsFunc(InternalRanges, func(internal netip.Prefix) bool {
		return internal.Bits() <= network.Bits() && internal.Contains(network.Addr())
	})
}

// CheckHostBits fails for a range such as 203.0.113.77/2, which is written as one address and covers far more than its network.
// Within the usual network, as in 203.0.113.77/24, that is how people name it. Text that is no range is no error.
func CheckHostBits(text string) error {
	written, err := netip.ParsePrefix(strings.TrimSpace(text))
	if err != nil || written == written.Masked() {
		return nil //nolint:nilerr // See above.
	}
	meant, _ := ParseNetwork(written.String())
	address, usualBits := written.Addr().Unmap(), defaultIPv6Bits
	if address.Is4() {
		usualBits = defaultIPv4Bits
	}
	if meant.Bits() >= usualBits && meant.Contains(address) {
		return nil
	}
	return fmt.Errorf("%s could be the whole range %s or the one address %s; write one of those, or %s for its network",
		written, meant, address, netip.PrefixFrom(address, usualBits).Masked())
}

// checkHostBits spares an internal range such as 127.0.0.1/8, so that a policy with that common spelling still loads.
func (n node) checkHostBits(text string) {
	network, _ := ParseNetwork(strings.TrimSpace(text))
	if err := CheckHostBits(text); err != nil && !IsInternal(network) {
		n.errorf("%v", err)
	}
}

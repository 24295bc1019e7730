package main

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"

	"weir/config"
	"weir/e2e/harness"
	"weir/internal/command/admin"
	"weir/limiter"
)

const (
	manyRanges    = 100_000
	addressHeader = "x-real-ip"
)

// rangesLoads is the dearest case of a list of ranges: the clients are in none, so each request tries every prefix length in use.
func rangesLoads(*scope) []*load {
	const clients = 1000
	fromManyAddresses := func(label string) *load {
		l := oneRule(label, 1, ample)
		l.policy = strings.Replace(l.policy, "{", `{"client": {"header": "`+addressHeader+`"}, `, 1)
		l.requests = nil
		for i := range clients {
			address := netip.AddrFrom4([4]byte{128 + byte(i%64), byte(i), byte(i >> 8), 1})
			l.requests = append(l.requests, get("/api/items", clientHeader+": "+keyFormat, addressHeader+": "+address.String()))
		}
		l.verify = verifyStoredCount
		return l
	}
	none, many := fromManyAddresses("no ranges"), fromManyAddresses("100,000 ranges")
	many.prepare = denyRanges
	return []*load{none, many}
}

// denyRanges sets ranges of each length from /16 to /32, and waits until the proxy has the last.
func denyRanges(s *scope, p *proxy) {
	const shortest = 16
	var ranges []netip.Prefix
	for i := range manyRanges {
		bits, number := shortest+i%(33-shortest), uint32(i/(33-shortest))
		start := 1<<24 + number<<(32-bits)
		ranges = append(ranges, netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(start >> 24), byte(start >> 16), byte(start >> 8), byte(start)}), bits))
	}
	last := netip.MustParseAddr("100.64.0.1") // No other range contains it.
	ranges[len(ranges)-1] = netip.PrefixFrom(last, 32)

	policy, err := config.Parse([]byte(p.load.policy), nil)
	s.check(err)
	_, err = admin.New(p.redis.servers[0].Client, policy, nil).SetAddresses(s.ctx, ranges, admin.Deny, limiter.Day)
	s.check(err)
	harness.Eventually(s, func() error {
		// Without a key, this request counts under no rule.
		if status := p.envoy.Do(s, harness.Request{Header: harness.Header{addressHeader: last.String()}}).Status; status != http.StatusTooManyRequests {
			return fmt.Errorf("a denied address gets %d", status)
		}
		return nil
	})
}

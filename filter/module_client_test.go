package filter_test

import (
	"testing"

	"weir/internal/testbed/wasmhost"
)

func startWithClient(t *testing.T, client string) *wasmhost.Proxy {
	t.Helper()
	return start(t, `{"client": `+client+`, "rules": [{"name": "r", "limit": "100/m", "unless": {"ip": ["127.0.0.0/8", "::1"]}}]}`)
}

func forwardedFor(lines ...string) wasmhost.Request {
	r := root.From("10.0.0.1")
	for _, line := range lines {
		r = r.Header("x-forwarded-for", line)
	}
	return r
}

func TestForwardedForIsIgnoredByDefault(t *testing.T) {
	wantOneCounter(startWithClient(t, `{}`), forwardedFor(), forwardedFor("198.51.100.1"), forwardedFor("127.0.0.1"))
}

func TestClientHeaderIsReadFromTheRight(t *testing.T) {
	p := startWithClient(t, `{"header": "X-Forwarded-For"}`)
	wantOneCounter(p, forwardedFor("203.0.113.7"), forwardedFor("198.51.100.1, 203.0.113.7"), forwardedFor("junk,203.0.113.7"),
		forwardedFor("198.51.100.2", "203.0.113.7"), forwardedFor("203.0.113.7:50001"), forwardedFor("[::ffff:203.0.113.7]:50002"))
	wantOneCounter(p, forwardedFor("2001:db8::1"), forwardedFor("[2001:db8::1]:443"), forwardedFor("[2001:DB8:0::1]"))
}

func TestHopsSkipEntriesFromTheRight(t *testing.T) {
	p := startWithClient(t, `{"header": "x-forwarded-for", "hops": 1}`)
	wantOneCounter(p, forwardedFor("203.0.113.7, 10.0.0.2"), forwardedFor("198.51.100.1, 203.0.113.7, 10.0.0.3"),
		forwardedFor("203.0.113.7", "10.0.0.4"))
}

func TestPeerIsTheClientWhenTheHeaderDoesNotSay(t *testing.T) {
	p := startWithClient(t, `{"header": "x-forwarded-for", "hops": 1}`)
	wantOneCounter(p, forwardedFor(), forwardedFor("198.51.100.1"), forwardedFor("unknown, 10.0.0.2"), forwardedFor(""))
}

func TestIPv6ClientsCountByPrefix(t *testing.T) {
	p := startWithClient(t, `{}`)
	wantOneCounter(p, root.From("2001:db8:1:2::1"), root.From("2001:db8:1:2::2"), root.From("2001:db8:1:2:ffff::4"))
	wantOwnCounters(p, root.From("2001:db8:1:3::1"))

	p = startWithClient(t, `{"ipv6_prefix": 48}`)
	wantOneCounter(p, root.From("2001:db8:1:2::1"), root.From("2001:db8:1:3::1"))
	wantOwnCounters(p, root.From("2001:db8:2::1"), root.From("192.0.2.1"), root.From("192.0.2.2"))
}

func TestAddressFromAHeaderIsNeverLoopback(t *testing.T) {
	p := startWithClient(t, `{}`)
	p.Pass(1, root.From("127.0.0.1")).WantNoQuota()
	p.Pass(1, root.From("::1")).WantNoQuota()
	wantOwnCounters(p, root.From("127.0.0.1:0"), root.From("[::1]:0"))

	p = startWithClient(t, `{"header": "x-forwarded-for"}`)
	wantOneCounter(p, forwardedFor("127.0.0.1"), forwardedFor("127.0.0.1:5000"), forwardedFor("::ffff:127.0.0.1"))
}

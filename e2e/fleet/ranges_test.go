package fleet

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"weir/config"
	"weir/e2e/harness"
	"weir/internal/command/admin"
	"weir/limiter"
)

// A rangeKeeper changes the address ranges of a fleet, as the weir command does.
type rangeKeeper struct {
	fleet
	*admin.Admin
	policy string
}

func newRangeKeeper(t *testing.T, f fleet, client redis.UniversalClient) rangeKeeper {
	text := fmt.Sprintf(`{"store": {"prefix": %q}, "exempt": "/health", "on_store_error": "local", "rules": [
		{"name": "wide", "limit": "100000/h", "override": {"by": "header:x-org"}},
		{"name": "lockout", "match": "POST /login", "key": "body:email", "limit": "1/h", "count": {"status": 401}}
	]}`, harness.NewPrefix())
	policy, err := config.Parse([]byte(text), nil)
	check(t, err)
	return rangeKeeper{f, admin.New(client, policy, nil), text}
}

func (k rangeKeeper) load(t *testing.T) { k.apply(t, harness.Setup{Policy: k.policy}) }

func (k rangeKeeper) set(t *testing.T, action admin.AddressAction, length limiter.Duration, ranges ...netip.Prefix) {
	t.Helper()
	_, err := k.SetAddresses(t.Context(), ranges, action, length)
	check(t, err)
}

// A fate is what becomes of the requests from an address.
type fate string

const denied, exempt, counted fate = "denied", "exempt", "counted"

func (want fate) accept(r harness.Response) error {
	got := exempt
	if r.Status == 429 && r.Header.Get("Retry-After") == "" {
		got = denied
	} else if r.Header.Get("X-RateLimit-Limit") != "" || r.Status != 200 {
		got = counted
	}
	if got != want {
		return fmt.Errorf("a request is %s with %d, want %s", got, r.Status, want)
	}
	return nil
}

func (k rangeKeeper) await(t *testing.T, address string, want fate) {
	t.Helper()
	k.awaitAll(t, func() harness.Request { return harness.Request{From: address} }, want.accept)
}

// want is await without the waiting.
func (k rangeKeeper) want(t *testing.T, fates map[string]fate) {
	t.Helper()
	for address, want := range fates {
		for _, response := range harness.SendAll(t, slices.Repeat([]harness.Request{{From: address}}, 16), k.a, k.b) {
			if err := want.accept(response); err != nil {
				t.Fatalf("from %s, %v", address, err)
			}
		}
	}
}

var cidr = netip.MustParsePrefix

func checkOneRange(t *testing.T, f fleet, client redis.UniversalClient) {
	k := newRangeKeeper(t, f, client)
	k.load(t)
	k.set(t, admin.Deny, limiter.Hour, cidr("203.0.113.0/24"))
	k.await(t, "203.0.113.7", denied)
	_, err := k.RemoveAddresses(t.Context(), []netip.Prefix{cidr("203.0.113.0/24")})
	check(t, err)
	k.await(t, "203.0.113.7", counted)
}

func TestAddressRanges(t *testing.T) {
	f := steadyFleet(t, harness.Setup{Policy: harness.IdlePolicy})
	k := newRangeKeeper(t, f.fleet, f.redis.Client)
	k.load(t)
	guess := harness.Login("/login", "ana@example.com", "wrong")
	f.a.Expect(t, guess.SentFrom("10.1.0.1"), 401, 429)

	t.Run("act everywhere within two seconds, and the longest wins", func(t *testing.T) {
		k.set(t, admin.Deny, limiter.Hour, cidr("10.0.0.0/8"), cidr("10.1.2.3/32"), cidr("2001:db8::/32"))
		k.set(t, admin.Allow, limiter.Hour, cidr("10.1.0.0/16"), cidr("2001:db8:1::/48"))
		time.Sleep(2 * time.Second) // the documented time for a range to take effect
		k.want(t, map[string]fate{
			"10.2.0.1": denied, "10.1.0.1": exempt, "10.1.2.3": denied, "11.0.0.1": counted,
			"2001:db8::1": denied, "2001:db8:1::1": exempt, "2001:db9::1": counted,
		})
		f.b.Expect(t, guess.SentFrom("10.1.0.1"), 401)
		f.b.Expect(t, guess.SentFrom("10.2.0.1"), 429)
		f.b.Expect(t, harness.Request{Path: "/health", From: "10.2.0.1"}, 200)
		f.a.AwaitEvent(t, "refused", "address-range")
		f.a.AwaitMetric(t, `weir_decisions_total{rule="address-range",result="refused"}`, 3*8)
	})
	t.Run("cost no look-up for each request", func(t *testing.T) {
		calls, seconds := countScriptCalls(t, f.redis, func() {
			f.a.Expect(t, harness.Request{From: "10.2.0.1"}, slices.Repeat([]int{429}, 500)...)
			time.Sleep(time.Second) // so that some poll is counted
		})
		if most := 2 * pollsPerSecond * (seconds + 1); calls > most {
			t.Errorf("500 requests in %d s ran %d scripts, want %d at most", seconds, calls, most)
		}
	})
	t.Run("reach a proxy that starts later", func(t *testing.T) {
		late := harness.Borrow(t, harness.Options{Policy: k.policy, Store: harness.OnRedis(f.redis), StoreTimeout: generous})
		rangeKeeper{fleet: fleet{a: late, b: late}}.want(t, map[string]fate{"10.2.0.1": denied, "10.1.0.1": exempt})
	})
	t.Run("are kept through an outage", func(t *testing.T) {
		f.network.Refuse()
		defer f.network.Heal()
		f.a.AwaitEvent(t, "addresses_down", "")
		k.want(t, map[string]fate{"10.2.0.1": denied, "10.1.0.1": exempt})
	})
	t.Run("can be removed", func(t *testing.T) {
		_, err := k.RemoveAddresses(t.Context(), []netip.Prefix{cidr("10.1.0.0/16")})
		check(t, err)
		k.await(t, "10.1.0.1", denied)
	})
	t.Run("end by themselves, as overrides do", func(t *testing.T) {
		const length = 4 * limiter.Second
		_, err := k.SetOverride(t.Context(), admin.Target{By: "header:x-org", Value: "acme"}, "200000/h", length)
		check(t, err)
		k.set(t, admin.Allow, length, cidr("10.3.0.0/16"))
		asAcme := func() harness.Request { return as("acme") }
		k.await(t, "10.3.0.1", exempt)
		k.awaitAll(t, asAcme, hasLimit("200000"))
		k.await(t, "10.3.0.1", denied)
		k.awaitAll(t, asAcme, hasLimit("100000"))
	})
	t.Run("return after shorter-lived ones, as overrides do", func(t *testing.T) {
		globex := admin.Target{By: "header:x-org", Value: "globex"}
		_, err := k.SetOverride(t.Context(), globex, "300000/h", 0)
		check(t, err)
		k.set(t, admin.Deny, limiter.Hour, cidr("192.0.2.0/24"))
		_, err = k.SetOverride(t.Context(), globex, "400000/h", 5*limiter.Second)
		check(t, err)
		k.set(t, admin.Allow, 5*limiter.Second, cidr("192.0.2.0/24"))
		asGlobex := func() harness.Request { return as("globex") }
		k.await(t, "192.0.2.1", exempt)
		k.awaitAll(t, asGlobex, hasLimit("400000"))
		k.await(t, "192.0.2.1", denied)
		k.awaitAll(t, asGlobex, hasLimit("300000"))

		late := harness.Borrow(t, harness.Options{Policy: k.policy, Store: harness.OnRedis(f.redis), StoreTimeout: generous})
		check(t, denied.accept(late.Do(t, harness.Request{From: "192.0.2.1"})))
		check(t, hasLimit("300000")(late.Do(t, asGlobex())))
	})
}

func TestNewWorkersServeWhileRedisIsFrozen(t *testing.T) {
	f := steadyFleet(t, harness.Setup{Policy: harness.IdlePolicy})
	k := newRangeKeeper(t, f.fleet, f.redis.Client)
	k.policy = strings.Replace(k.policy, `"store": {`, `"store": {"timeout": "200ms", `, 1)
	k.set(t, admin.Deny, limiter.Hour, cidr("203.0.113.0/24"))
	thaw := f.freeze(t)
	k.load(t)
	k.want(t, map[string]fate{"192.0.2.1": counted})
	thaw()
	k.await(t, "203.0.113.7", denied)
}

// pollsPerSecond is how often the fleet reads one stream: six threads, twice a second.
const pollsPerSecond = 12

func TestAHundredThousandRanges(t *testing.T) {
	f := steadyFleet(t, harness.Setup{Policy: harness.IdlePolicy})
	k := newRangeKeeper(t, f.fleet, f.redis.Client)
	ranges := make([]netip.Prefix, 100_000)
	for i := range ranges {
		ranges[i] = netip.PrefixFrom(netip.AddrFrom4([4]byte{10 + byte(i>>16), byte(i >> 8), byte(i), 0}), 24+i%9)
	}
	k.set(t, admin.Deny, limiter.Hour, ranges...)

	k.load(t) // The policy starts after the ranges were set.
	k.want(t, map[string]fate{ranges[len(ranges)-1].Addr().String(): denied})
	k.want(t, map[string]fate{ranges[0].Addr().String(): denied, "203.0.113.7": counted})

	k.set(t, admin.Allow, limiter.Hour, ranges[7])
	k.await(t, ranges[7].Addr().String(), exempt)
}

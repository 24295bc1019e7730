package filter_test

import (
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestSourcesAndLimitsOnRedis(t *testing.T) {
	wasmhost.RerunOnRedis(t,
		TestBearerIsOneTokenHoweverItIsSpelt, TestNetworkJoinsNeighbours, TestNamedSourceSharesOneLock, TestFoldedNameClearsOnlyItsOwnSpelling,
		TestValueThatTheCaptureMissesIsMissing, TestPatternsInConditions, TestLongestRangeWins, TestDenyRefusesWithNoTimeToRetry,
		TestDenyUnderEveryControl, TestRuleHasItsOwnMaxBytes,
	)
}

func withBasic(r wasmhost.Request, user string) wasmhost.Request {
	return r.Header("authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user+":secret")))
}

func TestBearerIsOneTokenHoweverItIsSpelt(t *testing.T) {
	p := startRule(t, `"key": "bearer", "limit": "100/m"`)
	with := func(value string) wasmhost.Request { return root.Header("authorization", value) }
	wantOneCounter(p, with("Bearer t1"), with("bearer t1"), with("BEARER \t t1 "), with("Basic eDp5, Bearer t1"))
	wantOwnCounters(p, with("Bearer T1"), with("Bearer t2"))
	p.Pass(1, with("Bearer decoy t1")).WantQuota(100, 95)
	p.Pass(1, with("Bearer t1 decoy")).WantQuota(100, 94)
	p.Pass(1, with("Bearer ")).WantNoQuota()
	p.Pass(1, with("Basic t1")).WantNoQuota()
	p.Do(with("Bearer a, Bearer b, Bearer c, Bearer d, Bearer e")).WantStopped(400)
}

func TestNetworkJoinsNeighbours(t *testing.T) {
	p := startRules(t, `{"name": "usual", "match": "/", "except": "/wide", "key": "network", "limit": "100/m"},
		{"name": "wide", "match": "/wide", "key": "network:16/32", "limit": "100/m"}`)
	wantOneCounter(p, root.From("192.0.2.1"), root.From("192.0.2.254"), root.From("::ffff:192.0.2.9"), root.From("64:ff9b::192.0.2.7"))
	wantOneCounter(p, root.From("2001:db8:1:1::1"), root.From("2001:db8:1:ffff::2"))
	wantOwnCounters(p, root.From("192.0.3.1"), root.From("2001:db8:2::1"))
	wantOneCounter(p, get("/wide").From("192.0.2.1"), get("/wide").From("192.0.3.1"))
	wantOneCounter(p, get("/wide").From("2001:db8:1::1"), get("/wide").From("2001:db8:2::1"))
}

const accountPolicy = `{
	"sources": {"account": {"from": "body:email|body:user|basic", "capture": "^@?([^:]+)", "fold": ["plus_tag", "gmail_dots"]}},
	"rules": [{"name": "lockout", "key": "account", "limit": "4/15m", "count": {"status": 401}, "reset": {"status": 200}}]}`

func TestNamedSourceSharesOneLock(t *testing.T) {
	p := start(t, accountPolicy)
	p.Pass(1, badLogin("A.na+1@gmail.com"))
	p.Pass(1, post("/login").Form("user=@ana@googlemail.com:home").Answer(401))
	p.Pass(1, withBasic(root, "ÁNA@gmail.com").Answer(401))
	p.Pass(1, withBasic(badLogin("ana@gmail.com"), "ana+2@gmail.com"))
	p.Refuse(goodLogin("ana@gmail.com"))
	p.Refuse(withBasic(goodLogin(bo), "ana@gmail.com"))
	p.Refuse(post("/login").JSON(`{"email": "bo", "user": "ana@gmail.com"}`))
	p.Pass(1, badLogin("a.na@example.com"))
	p.Refuse(post("/login").JSON(`[` + strings.Repeat(`{"email": "cy+1@a.test"}, {"user": "cy+2@a.test"},`, 3) + `{}]`))
}

func TestFoldedNameClearsOnlyItsOwnSpelling(t *testing.T) {
	p := start(t, accountPolicy)
	p.Pass(3, badLogin(ana))
	p.Pass(1, goodLogin("ana+mine@example.com"))
	p.Pass(1, goodLogin(ana+":mine"))
	p.Pass(1, withBasic(goodLogin(ana), "ana+mine@example.com"))
	p.Limit(1, badLogin(ana))

	p.Pass(3, badLogin(bo))
	p.Pass(1, post("/login").JSON(`{"email": "`+bo+`", "user": ":unmatched"}`))
	p.Limit(1, badLogin(bo))

	p.Pass(3, badLogin("cy+tag@example.com"))
	p.Pass(1, goodLogin("cy+tag@example.com"))
	p.Limit(4, badLogin("cy@example.com"))
}

func TestValueThatTheCaptureMissesIsMissing(t *testing.T) {
	p := start(t, `{"sources": {"tenant": {"from": "header:x-tenant|host", "capture": "^([a-z]+)[.]app[.]test$"}},
		"rules": [{"name": "r", "key": "tenant|ip", "limit": "100/m", "unless": {"tenant": "free"}}]}`)
	wantOneCounter(p, root.Host("acme.app.test"), root.Host("ACME.app.test:443"), root.Header("x-tenant", "acme.app.test"))
	wantOneCounter(p, root.Host("acme.other.test"), root)
	p.Pass(1, root.Host("free.app.test")).WantNoQuota()
	p.Pass(1, root.Header("x-tenant", "free.app.test").Header("x-tenant", "other")).WantQuota(100, 99)
}

func TestPatternsInConditions(t *testing.T) {
	for condition, cases := range map[string][2][]wasmhost.Request{
		`"host": {"like": "*.Example.com"}`:       {{root.Host("a.b.EXAMPLE.com:80")}, {root, root.Host("a.example.com.test"), root.Host("a.examplexcom")}},
		`"host": "*.example.com"`:                 {nil, {root.Host("a.example.com")}},
		`"header:x-a": ["b", {"regex": "^v\\d"}]`: {{root.Header("x-a", "v2.1"), root.Header("x-a", "b")}, {root, root.Header("x-a", "V2")}},
		`"body:email": {"like": "*@Éxample.com"}`: {{goodLogin("ANA@example.com")}, {goodLogin("ana@example.org")}},
		`"query:q": {"like": "a*z"}`:              {{get("/?q=a%0Az"), get("/?q=no&q=az")}, {get("/?q=az%0A")}},
		`"ip": {"like": "203.0.*"}`:               {{root}, {root.From(otherClient)}},
		`"network": "203.0.113.200"`:              {{root}, {root.From(otherClient)}},
		`"path": {"regex": "^/admin(/[a-z]+)?$"}`: {{get("/ADMIN/"), get("/a/../admin/x")}, {get("/administer")}},
	} {
		p := startRule(t, `"limit": "100/m", "when": {`+condition+`}`)
		for i, requests := range cases {
			for j, r := range requests {
				if got := counted(p, r); got != (i == 0) {
					t.Errorf("when %s, request %d of list %d: counted is %t", condition, j, i, got)
				}
			}
		}
	}
}

func TestPatternExemptsOnlyIfEveryValueFits(t *testing.T) {
	p := startRule(t, `"limit": "100/m", "unless": {"query:k": {"like": "free-*"}, "path": {"like": "/public/*"}}`)
	p.Pass(1, get("/public/a?k=free-1")).WantNoQuota()
	wantOneCounter(p, get("/public/a?k=free-1&k=mine"), get("/public/../a?k=free-1"), get("/PUBLIC/a?k=free-1"))
}

const rangeRule = `"limit": "1/m", "override": {"by": "ip", "values": {
	"10.0.0.0/8": "2/m", "10.1.0.0/16": "3/m", "10.1.1.1": "4/m", "10.9.0.0/16": "deny", "2001:db8::/32": "5/m", "2001:db8:0:1::/64": "6/m"}}`

func TestLongestRangeWins(t *testing.T) {
	p := startRule(t, rangeRule)
	for address, limit := range map[string]int{
		"11.0.0.1": 1, "10.2.0.1": 2, "10.2.0.2": 2, "10.1.0.1": 3, "::ffff:10.1.0.2": 3, "10.1.1.1": 4, "2001:db8:5::1": 5, "2001:db8:0:1::9": 6,
	} {
		p.Limit(limit, root.From(address))
	}
	p.Refuse(root.From("10.9.1.1")).WantHeader("retry-after", "")
}

func TestRangesAreSetAtRunTime(t *testing.T) {
	p := startRule(t, rangeRule, wasmhost.OnRedis())
	p.Limit(2, root.From("10.2.0.1"))
	p.SetOverride("ip", "10.0.0.0/8", "7/m")
	p.SetOverride("ip", "10.3.3.3/16", "deny")
	p.SetOverride("ip", "10.3.0.1", "8/m")
	p.Advance(2 * time.Second)
	p.Limit(7, root.From("10.2.0.2"))
	p.Limit(3, root.From("10.1.0.1"))
	p.Limit(8, root.From("10.3.0.1"))
	p.Refuse(root.From("10.3.0.2")).WantHeader("retry-after", "")
	p.SetOverride("ip", "10.3.0.0/16", "")
	p.Advance(2 * time.Second)
	p.Limit(7, root.From("10.3.0.2"))
}

func TestDenyRefusesWithNoTimeToRetry(t *testing.T) {
	p := start(t, `{"headers": {"ietf": "draft-10"}, "responses": [{"match": "/page", "status": 403, "body": "No, says {rule}."}],
		"rules": [{"name": "all", "limit": "2/m"}, {"name": "ban", "when": {"query:bad": "*"}, "limit": "deny"}]}`)
	for range 3 {
		p.Refuse(get("/?bad=1")).WantHeader("retry-after", "").WantNoQuota().
			WantJSON(`{"error": "denied", "message": "This request is not allowed, and trying again will not help."}`)
	}
	if got := p.Do(get("/page?bad=1")).WantStopped(403).Response.Body; got != "No, says ban." {
		t.Errorf("the body is %q", got)
	}
	p.Limit(2, root)
	p.Refuse(get("/?bad=1")).WantHeader("retry-after", "")
	p.Advance(time.Second)
	wantDecisions(t, p, "ban", "refused", 5)
}

func TestDenyUnderEveryControl(t *testing.T) {
	for _, fields := range []string{
		`"limit": "deny", "delay": "5s"`, `"limit": "deny", "block": "1h", "count_refused": true`, `"limit": "deny", "algorithm": "concurrency"`,
		`"limit": "deny", "algorithm": "token_bucket", "cost": 3`, `"limit": "deny", "key": "body:email", "count": {"status": 401}, "reserve": false`,
		`"limit": "5/m", "routes": {"/login": "deny"}, "bucket": "b"`, `"limit": "5/m", "limit_from": "claim:rate"`,
		`"limit": "5/m", "override": {"by": "body:email", "values": {"` + ana + `": "deny"}}`,
	} {
		login := badLogin(ana).Claims(`{"rate": "deny"}`)
		p := startRule(t, fields)
		for range 2 {
			p.Refuse(login).WantHeader("retry-after", "")
		}
		if !strings.Contains(fields, "delay") {
			p = startRule(t, fields+`, "action": "shadow"`)
			p.Pass(2, login).WantNoQuota()
			p.Advance(time.Second)
			wantDecisions(t, p, "r", "shadowed", 2)
		}
	}
	startRule(t, `"limit": "deny", "action": "flag"`).Pass(1, root).WantFlag("r")
}

func TestRuleHasItsOwnMaxBytes(t *testing.T) {
	p := start(t, `{"body": {"max_bytes": 2000}, "rules": [
		{"name": "small", "match": ["/small", "/both"], "key": "body:email", "limit": "100/m", "max_bytes": 100},
		{"name": "large", "match": ["/large", "/both"], "key": "body:email", "limit": "100/m", "max_bytes": 100000},
		{"name": "trial", "match": "/large", "key": "body:email", "limit": "100/m", "max_bytes": 50, "action": "shadow"},
		{"name": "usual", "match": "/usual", "key": "body:email", "limit": "100/m"}]}`)
	for path, most := range map[string]int{"/small": 100, "/both": 100, "/large": 100000, "/usual": 2000} {
		for _, chunk := range []int{0, most / 3} {
			sized := func(size int) wasmhost.Request {
				return post(path).Form("email=a&p=" + strings.Repeat("x", size-10)).Chunked(chunk)
			}
			if !counted(p, sized(most)) {
				t.Errorf("%s: %d bytes were not counted", path, most)
			}
			p.Do(sized(most + 1)).WantStopped(413)
		}
	}
}

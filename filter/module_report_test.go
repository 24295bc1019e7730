package filter_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"weir/internal/testbed/wasmhost"
)

func sumOfCounts(events []wasmhost.Event) int {
	sum := 0
	for _, event := range events {
		sum += event.Count
	}
	return sum
}

// onlyEvent waits for the log to be written, and wants one event of a kind in it.
func onlyEvent(t *testing.T, p *wasmhost.Proxy, kind string) wasmhost.Event {
	t.Helper()
	p.Advance(time.Minute)
	events := p.Events(kind)
	if len(events) != 1 {
		t.Fatalf("%d %s events, want 1", len(events), kind)
	}
	return events[0]
}

func TestRefusalIsOneJSONLineAtWarnLevel(t *testing.T) {
	p := startRule(t, `"key": "claim:sub", "limit": "1/m", "algorithm": "fixed_window"`)
	p.Limit(1, post("/orders?token=secret").Claims(`{"sub": "ana"}`).Header("user-agent", "curl"))
	got := onlyEvent(t, p, "refused")
	want := wasmhost.Event{Event: "refused", Rule: "r", Key: got.Key, Method: "POST", Path: "/orders", Address: wasmhost.Client, RetryAfter: 60, Count: 1}
	if got != want || !strings.Contains(got.Key, "ana") {
		t.Errorf("got %+v, want %+v with ana in the key", got, want)
	}
	if lines := p.Lines(); lines[len(lines)-1].Level != wasmhost.Warn {
		t.Errorf("the log is %+v", lines)
	}
}

func TestFloodOfRefusalsIsSummedInTheLog(t *testing.T) {
	for name, clients := range map[string]int{"one client": 1, "many clients": 3000} {
		t.Run(name, func(t *testing.T) {
			p := startRule(t, `"key": "query:user", "limit": "1/h"`)
			for i := range clients {
				p.Pass(1, get(fmt.Sprint("/?user=", i)))
			}
			for i := range 3000 {
				p.Refuse(get(fmt.Sprint("/?user=", i%clients)))
			}
			p.Advance(time.Minute)
			if events := p.Events("refused"); sumOfCounts(events) != 3000 || clients == 1 && len(events) > 3 {
				t.Errorf("%d lines count %d of 3000 refusals", len(events), sumOfCounts(events))
			}
		})
	}
}

func TestWhichKeysAreHashedInTheLog(t *testing.T) {
	r := post("/?q=in-query").Claims(`{"sub": "in-claim"}`).Header("x-key", "in-header").Header("cookie", "c=in-cookie").
		Host("in-host").Route("in-route").JSON(`{"email": "in-body"}`)
	open := []string{wasmhost.Client, "in-claim", "in-host", "in-route", "POST"}
	all := append([]string{"in-query", "in-header", "in-cookie", "in-body"}, open...)
	sources := []string{"query:q", "header:x-key", "cookie:c", "body:email", "ip", "claim:sub", "host", "route", "method"}
	for hash, inClear := range map[string][]string{"secrets": open, "none": all, "all": nil} {
		for i, source := range sources {
			p := start(t, `{"hash": "`+hash+`", "rules": [{"name": "r", "limit": "1/m", "key": "`+source+`"}]}`)
			p.Limit(1, r)
			if key := onlyEvent(t, p, "refused").Key; key == "" || strings.Contains(key, all[i]) != slices.Contains(inClear, all[i]) {
				t.Errorf("with hash %s, the key of %s is logged as %q", hash, source, key)
			}
		}
	}
}

func TestSecretKeysTheHash(t *testing.T) {
	logged := func(secret string, seed uint64) string {
		p := start(t, `{"secret": "`+secret+`", "rules": [`+lockoutRule+`]}`, wasmhost.Seed(seed))
		p.Limit(3, badLogin(ana))
		return onlyEvent(t, p, "refused").Key
	}
	if one, again, other, none := logged("one", 1), logged("one", 2), logged("other", 1), logged("", 1); one != again || one == other || one == none {
		t.Errorf("one secret gives %q and %q, another %q, and none %q", one, again, other, none)
	}
}

func TestOnlyABlockIsLoggedWithAddressAndAgentWhenAllIsHashed(t *testing.T) {
	p := start(t, `{"hash": "all", "rules": [{"name": "plain", "match": "/plain", "limit": "1/m"},
		{"name": "blocks", "match": "/blocks", "limit": "1/m", "block": "1h"}]}`)
	p.Limit(1, get("/plain").Header("user-agent", "curl/8"))
	p.Advance(time.Minute)
	if log := p.Log(); strings.Contains(log, wasmhost.Client) || strings.Contains(log, "curl/8") {
		t.Errorf("a refusal is logged in clear: %s", log)
	}
	p.Limit(1, get("/blocks").Header("user-agent", "curl/8"))
	p.Refuse(get("/blocks"))
	if got := onlyEvent(t, p, "blocked"); got.Address != wasmhost.Client || got.UserAgent != "curl/8" || got.RetryAfter != 3600 || got.Count != 1 {
		t.Errorf("the block is logged as %+v", got)
	}
}

func TestClientsTextStaysText(t *testing.T) {
	const text = "a\r\n\"},{\\%s%d{limit}${x}*1\r\n$4\r\nping\x00\u2028\xff"
	p := start(t, `{"hash": "none", "rules": [{"name": "r", "key": "query:user", "limit": "1/m", "block": "1m"}],
		"responses": [{"body": {"limit": "{limit}"}}]}`)
	path := `/"{limit}%s\`
	p.Limit(1, get(path+"?user="+url.QueryEscape(text)).Header("user-agent", "\"\\\xff")).WantJSON(`{"limit": 1}`)
	if got := onlyEvent(t, p, "blocked"); got.Path != path || !strings.Contains(got.Key, "%7Blimit%7D") {
		t.Errorf("logged as %+v", got)
	}
}

func TestDecisionIsInFilterState(t *testing.T) {
	p := startRule(t, `"limit": "1/m", "algorithm": "fixed_window"`)
	state := p.Limit(1, root).FilterState["wasm.weir"]
	if got := gjson.Get(state, "[result,rule,retry_after]").Raw; !json.Valid([]byte(state)) || got != `["refused","r",60]` {
		t.Errorf("the filter state is %q", state)
	}
}

func TestMetricsCountByRuleAndResultAcrossWorkers(t *testing.T) {
	p := startRules(t, `{"name": "api", "match": "/api/", "limit": "4/m"}, `+lockoutRule, wasmhost.Workers(2))
	p.Limit(4, get("/api/x"))
	p.Refuse(get("/api/y"))
	p.Limit(3, badLogin(ana))
	p.Refuse(badLogin(ana))
	p.Pass(2, badLogin(bo))
	p.Pass(1, goodLogin(bo))
	p.Advance(100 * time.Millisecond)
	wantDecisions(t, p, "api", "allowed", 4)
	wantDecisions(t, p, "api", "refused", 2)
	wantDecisions(t, p, "lockout", "allowed", 6)
	wantDecisions(t, p, "lockout", "refused", 2)
	p.WantMetric(1, "weir_locks_total", "rule", "lockout")
}

func TestNoMetricIsNamedAfterRequestData(t *testing.T) {
	p := startRule(t, `"key": ["header:x-key", "path", "host", "route"], "limit": "1/m", "block": "1m"`)
	p.Limit(1, get("/marker").Header("x-key", "marker").Host("marker").Route("marker"))
	p.Advance(time.Second)
	if names := strings.Join(p.MetricNames(), "\n"); strings.Contains(names, "marker") || !strings.Contains(names, "weir_blocks_total") {
		t.Errorf("the metrics are:\n%s", names)
	}
}

package filter_test

import (
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestExtraValuesCannotWinAGroupsLoosestRule(t *testing.T) {
	p := startRules(t, `{"name": "internal", "group": "g", "when": {"query:token": "s3cret"}, "limit": "unlimited"},
		{"name": "rest", "group": "g", "limit": "3/m"}`)
	p.Limit(3, root)
	p.Pass(1, get("/?token=s3cret"))
	p.Refuse(get("/?token=s3cret&token=other"))
	p.Refuse(get("/?" + manyValues("token")))
}

func manyValues(name string) string {
	var query strings.Builder
	for i := range 70 {
		query.WriteString(name + "=" + strings.Repeat("x", i+1) + "&")
	}
	return query.String()
}

func TestExtraValuesCannotHideACostOrAnOverride(t *testing.T) {
	p := startRule(t, `"limit": "100/m", "cost": "query:n", "override": {"by": "query:org", "values": {"slow": "1/m"}}`)
	for _, query := range []string{manyValues("n") + "n=5000", manyValues("org") + "org=slow"} {
		if got := p.Do(get("/?" + query)).Response.Status; got != 400 {
			t.Errorf("%.20s... got %d", query, got)
		}
	}
}

func TestEndlessBasicCredentialsAreRejected(t *testing.T) {
	p := startRule(t, `"limit": "100/m", "key": "basic"`)
	if got := p.Do(root.Header("authorization", strings.Repeat("Basic YQ,", 4000))).Response.Status; got != 400 {
		t.Errorf("got %d", got)
	}
}

func TestShadowRuleCannotBlockItsBucket(t *testing.T) {
	p := startRules(t, `{"name": "real", "bucket": "b", "limit": "6/m"},
		{"name": "try", "bucket": "b", "limit": "2/m", "action": "shadow", "block": "1h", "block_on": {"status": 200}}`)
	p.Limit(6, root)
}

func TestUnreadBodyResetsNobody(t *testing.T) {
	p := start(t, `{"body": {"hold_headers": true}, "rules": [{"name": "r", "key": "body:email", "limit": "3/15m",
		"action": "flag", "count": {"status": 401}, "reset": {"status": "2xx"}}]}`, wasmhost.HoldHeaders())
	p.Pass(3, badLogin(ana))
	p.Pass(1, post("/login?email="+ana).JSON(`{"email": "bo@example.com"}`+strings.Repeat(" ", 70_000)))
	if got := p.Do(badLogin(ana)).Backend.Headers.Get("x-weir-flag"); got != "r" {
		t.Errorf("Ana's next attempt has the flag %q", got)
	}
}

func TestEarlyResponseUnderAShadowBodyRuleStillSettlesTheOthers(t *testing.T) {
	p := startRules(t, `{"name": "try", "key": "body:email", "limit": "9/m", "action": "shadow"},
		{"name": "lock", "limit": "2/15m", "count": {"status": 401}}`, wasmhost.OnRedis())
	p.Pass(1, root) // loads the script
	p.SlowRedis(10 * time.Millisecond)
	for i := range 4 {
		s := p.Send(goodLogin(ana))
		if p.Advance(15 * time.Millisecond); !s.Answerable() {
			t.Fatalf("good login %d did not reach the backend: %v", i+1, s.Response)
		}
		s.Answer()
		p.Advance(time.Second)
	}
}

func TestRulesWithDifferentDelaysShareABucket(t *testing.T) {
	p := startRules(t, `{"name": "a", "match": "/a", "bucket": "b", "limit": "1/s", "algorithm": "leaky_bucket", "delay": "500ms"},
		{"name": "b", "match": "/b", "bucket": "b", "limit": "1/s", "algorithm": "leaky_bucket", "delay": "5s"}`)
	p.Pass(1, get("/a"))
	p.Advance(600 * time.Millisecond)
	p.Do(get("/a")).WantHeld()
	patient := p.Do(get("/b")).WantHeld()
	p.Advance(3 * time.Second)
	patient.WantPassed()
}

func TestStraySignsLeaveABasicUserTheSame(t *testing.T) {
	p := startRule(t, `"limit": "1/m", "key": "basic"`)
	p.Limit(1, root.Header("authorization", "Basic YW5hOnA="))
	for _, credentials := range []string{",YW5hOnA=", "=YW5hOnA=", "YW,5hOnA=", "Ym86cA==,basic YW5hOnA="} {
		p.Refuse(root.Header("authorization", "Basic "+credentials))
	}
}

func TestConditionOnThePathLiftsALimitOnlyAsSent(t *testing.T) {
	p := startRule(t, `"limit": "1/m", "unless": {"path": "/Health"}`)
	p.Limit(1, root)
	p.Pass(1, get("/Health"))
	p.Refuse(get("/api/x/../../Health"))
}

func TestRequestThatAnotherRuleRefusesTakesNoPlaceInALane(t *testing.T) {
	for _, options := range [][]wasmhost.Option{nil, {wasmhost.OnRedis()}} {
		p := startRules(t, `{"name": "user", "key": "query:user", "limit": "1/h"},
			{"name": "all", "key": "global", "limit": "1/s", "algorithm": "leaky_bucket", "delay": "30s", "max_waiting": 2}`, options...)
		p.Pass(1, get("/?user=greedy"))
		p.Do(get("/?user=ana")).WantHeld()
		p.Refuse(get("/?user=greedy"))
		second := p.Do(get("/?user=bo")).WantHeld()
		p.Advance(3 * time.Second)
		second.WantPassed()
	}
}

func TestShortDelayDoesNotWaitBehindALongOne(t *testing.T) {
	p := startRules(t, `{"name": "a", "match": "/a", "bucket": "b", "limit": 1, "algorithm": "concurrency", "delay": "200ms"},
		{"name": "b", "match": "/b", "bucket": "b", "limit": 1, "algorithm": "concurrency", "delay": "30s"}`)
	p.Send(get("/b"))
	p.Do(get("/b")).WantHeld()
	hurried := p.Do(get("/a")).WantHeld()
	if p.Advance(250 * time.Millisecond); hurried.Response.Status != 429 {
		t.Errorf("after its delay: %v", hurried)
	}
}

func TestEitherLockoutOfABucketCountsAFailure(t *testing.T) {
	p := startRules(t, `{"name": "a", "bucket": "b", "limit": "3/h", "count": {"status": 401}},
		{"name": "b", "bucket": "b", "limit": "5/h", "count": {"status": 403}}`)
	p.Limit(3, root.Answer(403))
}

func TestBlankValuesCannotHideAnAccount(t *testing.T) {
	p := startRule(t, `"limit": "1/m", "key": "body:email"`)
	blanks := strings.ReplaceAll(manyValues("email"), "x", "+")
	if got := p.Do(post("/login?" + blanks + "email=" + ana).JSON("{}")).Response.Status; got != 400 {
		t.Errorf("got %d", got)
	}
}

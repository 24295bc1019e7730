package filter_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestFairnessOnRedis(t *testing.T) {
	wasmhost.RerunOnRedis(t,
		TestClientsBehindATranslatorCountApart, TestFullIPv6AddressWithAPortAndNoBracketsIsTheClient, TestLoweredBucketNamesTheRealWait,
	)
}

func TestClientsBehindATranslatorCountApart(t *testing.T) {
	p := startRule(t, `"limit": "100/m"`)
	for i, prefix := range []string{"64:ff9b::", "64:ff9b:1::", "::ffff:0:", "2001:0:4136:e378:8000:63bf:"} {
		for n := range 5 {
			wantOwnCounters(p, root.From(fmt.Sprintf("%sc000:%d0%d", prefix, i+1, n)))
		}
	}
	wantOneCounter(p, root.From("198.51.100.1"), root.From("64:ff9b::198.51.100.1"), root.From("64:ff9b::c633:6401"))
	wantOneCounter(p, root.From("2001:db8::1"), root.From("2001:db8::2"))
}

func TestFullIPv6AddressWithAPortAndNoBracketsIsTheClient(t *testing.T) {
	p := startWithClient(t, `{"header": "x-forwarded-for"}`)
	for n := range 5 {
		wantOneCounter(p,
			forwardedFor(fmt.Sprintf("2001:db8:%d:0:0:0:0:1:443", n)),
			forwardedFor(fmt.Sprintf("192.0.2.1, 2001:0db8:000%d:0000:0000:0000:0000:0001:54321", n)),
			forwardedFor(fmt.Sprintf("2001:db8:%d::1:54321", n)),
			forwardedFor(fmt.Sprintf("[2001:db8:%d::1]:443", n)),
		)
	}
}

func TestLoweredBucketNamesTheRealWait(t *testing.T) {
	for _, bucket := range []string{`"algorithm": "token_bucket"`, `"algorithm": "leaky_bucket", "burst": 200`} {
		p := startRule(t, `"limit": "200/1m", `+bucket)
		p.Limit(200, root)
		p.Reload(`{"rules": [{"name": "r", "limit": "2/1m", ` + strings.Replace(bucket, "200", "2", 1) + `}]}`)
		p.Advance(3 * time.Second)
		p.Refuse(root).WantRetryAfter(57)
		p.Advance(56 * time.Second)
		p.Refuse(root).WantRetryAfter(1)
		p.Advance(time.Second)
		p.Limit(2, root).WantRetryAfter(30)
	}
}

func TestRedisThatTakesNoWritesStillRefuses(t *testing.T) {
	for _, fault := range []wasmhost.RedisFault{wasmhost.OutOfMemory, wasmhost.NoReplicas} {
		t.Run(string(fault), func(t *testing.T) {
			p := startRules(t, lockoutRule+`,
				{"name": "log", "match": "/log", "limit": "1/h", "algorithm": "sliding_log", "count_refused": true},
				{"name": "block", "match": "/block", "limit": "1/h", "block": "1h"}`, wasmhost.OnRedis())
			p.Pass(3, badLogin(ana))
			p.Pass(1, get("/log"))
			p.Limit(1, get("/block"))

			p.FailRedis(fault)
			for range 5 {
				p.Advance(2 * time.Second) // The worker no longer remembers the last refusal.
				p.Pass(5, goodLogin(bo))   // These fail to write, which must not stop the worker from asking.
				p.Refuse(badLogin(ana))
				p.Refuse(get("/log"))
				p.Refuse(get("/block"))
			}
		})
	}
}

func TestRefundThatRedisTurnsAwayIsSentAgain(t *testing.T) {
	p := startRules(t, lockoutRule+`, {"name": "slots", "match": "/slow", "limit": 2, "algorithm": "concurrency"}`, wasmhost.OnRedis())
	for i, fault := range []wasmhost.RedisFault{
		wasmhost.NoReplicas, wasmhost.OutOfMemory, wasmhost.CannotSave, wasmhost.Busy, wasmhost.NoAuth, wasmhost.Loading,
	} {
		address, email := newClient(i)
		slow := get("/slow").From(address)
		p.Send(slow).WantInFlight() // This one keeps its slot, which a second refund could free.
		ending := []*wasmhost.Stream{p.Send(slow), p.Send(goodLogin(email).Answer(500))}
		p.FailRedis(fault)
		for _, s := range ending {
			s.Answer()
		}
		p.Advance(3 * time.Second)
		p.FailRedis(wasmhost.Healthy)
		p.Advance(3 * time.Second)

		p.Send(slow).WantInFlight()
		p.Refuse(slow)
		p.Limit(3, badLogin(email))
	}
}

package filter_test

import (
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestCostAboveTheLimitIsNotToldToRetry(t *testing.T) {
	for _, more := range []string{``, `, "algorithm": "token_bucket", "delay": "10m"`, `, "algorithm": "sliding_log", "delay": "10m"`} {
		p := startRules(t, `{"name": "other", "limit": "1/d"}, {"name": "r", "limit": "10/1m", "cost": "header:x-cost"`+more+`}`)
		for range 2 { // The second time, another rule has a longer wait.
			p.Refuse(root.Header("x-cost", "50")).WantHeader("retry-after", "").
				WantJSON(`{"error": "cost_exceeds_limit", "message": "The request costs 50, and the limit allows at most 10 at once."}`)
			p.Do(root.Header("x-cost", "10"))
		}
		p.Do(post("/").Body("application/grpc", "x").Header("x-cost", "11")).WantHeader("grpc-retry-pushback-ms", "-1")
	}
}

func TestRefusedGRPCCallIsToldHowLongToWait(t *testing.T) {
	p := startRule(t, `"limit": "1/10s", "algorithm": "anchored_window"`)
	call := post("/a.B/C").Body("application/grpc", "x")
	p.Pass(1, call)
	p.Advance(2500 * time.Millisecond)
	p.Do(call).WantHeader("grpc-status", "8").WantHeader("grpc-retry-pushback-ms", "7500")
	p.Refuse(root).WantHeader("grpc-retry-pushback-ms", "")
}

func TestTighterSetOfLimitHeadersStands(t *testing.T) {
	p := start(t, `{"headers": {"ietf": "draft-10"}, "rules": [{"name": "r", "limit": "100/1h", "algorithm": "anchored_window"}]}`)
	backend := func(remaining string) wasmhost.Request {
		return root.Answer(429, "x-ratelimit-limit", "5000", "x-ratelimit-remaining", remaining, "x-ratelimit-reset", "7")
	}
	p.Do(backend("0")).WantQuota(5000, 0).WantReset(7)
	p.Do(backend("4000")).WantQuota(100, 98).WantReset(3600)
	p.Do(backend("plenty")).WantQuota(100, 97)
	p.Do(backend("-1")).WantQuota(100, 96)

	for _, tighter := range []string{`"day";r=900;t=9, "app";r=3;t=7`, `limit=10, remaining=3, reset=7`} {
		p.Do(root.Answer(200, "ratelimit", tighter)).WantHeader("ratelimit", tighter).WantHeader("ratelimit-policy", "")
	}
	p.Do(root.Answer(200, "ratelimit", `"app";r=900;t=7`)).WantHeader("ratelimit", `"r";r=93;t=3600`)
}

func TestIETFWindowEndsNoLaterThanRetryAfter(t *testing.T) {
	p := start(t, `{"headers": {"ietf": "draft-10"}, "rules": [{"name": "r", "limit": "10/1h", "algorithm": "token_bucket"}]}`)
	p.Limit(10, root).WantRetryAfter(360).WantHeader("ratelimit", `"r";r=0;t=360`).WantReset(3600)
}

func TestRuleThatOnlyBlocksNamesNoLimit(t *testing.T) {
	p := start(t, `{"responses": [{"body": "At most {limit} per {window}."}],
		"rules": [{"name": "r", "block": "1m", "block_on": {"status": 410}}]}`)
	p.Do(root.Answer(410))
	p.Refuse(root).WantJSON(`{"error": "rate_limited", "retry_after": 60}`)
}

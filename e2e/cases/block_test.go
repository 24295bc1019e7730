package cases

import (
	"testing"

	"weir/e2e/harness"
)

func TestBlocks(t *testing.T) {
	setup := harness.Setup{Policy: `{"rules": [
		{"name": "escalating", "match": "/api", "limit": "2/h", "block": ["2s", "10m"]},
		{"name": "sessions", "match": "/app", "key": "cookie:session", "limit": "unlimited",
		 "block": ["1m", "1h"], "block_on": {"header": {"x-revoke": "*"}}}
	]}`}
	harness.Everywhere(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		t.Run("escalate", func(t *testing.T) {
			request := harness.Request{Path: "/api", Header: harness.Header{"User-Agent": "scraper/1"}}
			envoy.Expect(t, request, 200, 200, 429).WantHeader(t, harness.Header{"Retry-After": "2"})
			// A request during the block neither extends nor escalates it. The block has also cleared the counter.
			envoy.AwaitStatus(t, request, 200)
			wantRetryAfter(t, envoy.Expect(t, request, 200, 429), 600)
			harness.Parallel(t, 20, request, envoy).Want(t, harness.Tally{429: 20})

			envoy.AwaitMetric(t, `weir_blocks_total{rule="escalating"}`, 2)
			if event := envoy.AwaitEvent(t, "blocked", "escalating"); event.UserAgent != "scraper/1" {
				t.Errorf("logged %s", event.JSON)
			}
		})
		t.Run("a backend revokes a session", func(t *testing.T) {
			session := harness.Request{Path: "/app", Header: harness.Header{"Cookie": "theme=dark; session=s1"}}
			envoy.Expect(t, session, 200, 200, 200)
			revoking := session.WithReply(harness.Reply{Status: 403, Header: harness.Header{"X-Revoke": "1"}})
			envoy.Expect(t, revoking, 403).WantHeader(t, harness.Header{"X-Revoke": ""})
			wantRetryAfter(t, envoy.Expect(t, session, 429), 3600)
			harness.Parallel(t, 20, session, envoy).Want(t, harness.Tally{429: 20})
			envoy.Expect(t, harness.Request{Path: "/app", Header: harness.Header{"Cookie": "session=s2"}}, 200)
		})
	})
}

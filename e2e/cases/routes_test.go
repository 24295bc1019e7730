package cases

import (
	"strings"
	"testing"

	"weir/e2e/harness"
)

func TestRouteMetadata(t *testing.T) {
	const one = `{"rules": [{"name": "extra", "limit": "1/h", "algorithm": "anchored_window"}]}`
	const pooled = `{"rules": [{"name": "pooled", "bucket": "pool", "limit": "2/h", "algorithm": "anchored_window"}]}`
	setup := harness.Setup{
		Policy: `{"rules": [
			{"name": "base", "limit": "3/h"},
			{"name": "by_route", "match": "/named/", "key": "route", "limit": "2/h"}
		]}`,
		Routes: []harness.Route{
			{Name: "added", Prefix: "/added", Config: one},
			{Name: "twin", Prefix: "/twin", Config: one},
			{Name: "replaced", Prefix: "/replaced", Config: `{"rules": [{"name": "base", "limit": "4/h", "algorithm": "anchored_window"}]}`},
			{Name: "alone", Prefix: "/alone", Config: `{"inherit": false, "rules": [{"name": "own", "limit": "5/h", "algorithm": "anchored_window"}]}`},
			{Name: "off", Prefix: "/off", Config: `{"disabled": true}`},
			{Name: "pool_a", Prefix: "/pool/a", Config: pooled},
			{Name: "pool_b", Prefix: "/pool/b", Config: pooled},
			{Name: "broken", Prefix: "/broken", Config: `{"rules": [{"name": "typo", "limt": "1/h"}]}`},
			{Name: "named_a", Prefix: "/named/a"},
			{Name: "named_b", Prefix: "/named/b"},
		},
	}
	harness.OnSharedData(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		to := func(path string) harness.Request { return harness.Request{Path: path, From: harness.NewClientIP()} }
		envoy.Expect(t, to("/plain"), 200, 200, 200, 429)
		envoy.Expect(t, to("/replaced"), 200, 200, 200, 200, 429)
		envoy.Expect(t, to("/alone"), 200, 200, 200, 200, 200, 429)
		envoy.Expect(t, to("/off"), 200, 200, 200, 200).WantHeader(t, harness.Header{"X-RateLimit-Limit": ""})

		t.Run("each route counts alone", func(t *testing.T) {
			envoy.Expect(t, harness.Request{Path: "/added", From: "203.0.113.1"}, 200, 429)
			envoy.Expect(t, harness.Request{Path: "/twin", From: "203.0.113.1"}, 200, 429)
		})
		t.Run("a bucket joins routes", func(t *testing.T) {
			a, b := harness.Request{Path: "/pool/a", From: "203.0.113.2"}, harness.Request{Path: "/pool/b", From: "203.0.113.2"}
			wantKey(t, envoy, a, b, a, b)
		})
		t.Run("the route's name is a key", func(t *testing.T) {
			wantKey(t, envoy, to("/named/a/1"), to("/named/a/2"), to("/named/a/3"))
			envoy.Expect(t, to("/named/b"), 200)
		})
		t.Run("removing a header keeps the route", func(t *testing.T) {
			posing := to("/added")
			posing.Header = harness.Header{"X-Weir-Flag": "none"}
			envoy.Expect(t, posing, 200, 429)
		})
		t.Run("a bad one leaves the policy's rules", func(t *testing.T) {
			logged := len(envoy.Log())
			envoy.Expect(t, to("/broken"), 200, 200, 200, 429)
			envoy.AwaitMetric(t, "weir_route_config_errors_total", 4)
			envoy.AwaitLog(t, "rules[0].limt")
			if n := strings.Count(envoy.Log()[logged:], "bad_route_config"); n > 2 {
				t.Errorf("logged %d times, want once for each worker at most", n)
			}
		})
	})
}

package cases

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"

	"weir/e2e/harness"
)

func wantFlags(t *testing.T, envoy *harness.Envoy, path string, want ...string) {
	t.Helper()
	var got []string
	for _, request := range envoy.Backend.Received(path) {
		got = append(got, fmt.Sprint(request.Header.Values("X-Weir-Flag"), request.Header.Values("X-Weir-Other")))
	}
	for i := range want {
		want[i] = "[" + want[i] + "] []"
	}
	if !slices.Equal(got, want) {
		t.Errorf("the backend saw the flags %q, want %q", got, want)
	}
}

func TestRollout(t *testing.T) {
	setup := harness.Setup{HoldHeaders: true, Policy: `{"rules": [
		{"name": "trial", "match": "/shadow", "limit": "2/h", "action": "shadow"},
		{"name": "suspect", "match": "/flag", "limit": "1/h", "action": "flag"},
		{"name": "captcha", "match": "/login", "key": "body:email", "limit": "2/h", "action": "flag",
		 "count": {"status": [401]}, "reset": {"status": ["2xx"]}},
		{"name": "half", "match": "/half", "limit": "1/h", "enforce_percent": 50},
		{"name": "off", "match": "/off", "limit": "1/h", "enabled": false}
	]}`}
	var mu sync.Mutex
	var enforcedElsewhere []int

	harness.Everywhere(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		t.Run("shadow", func(t *testing.T) {
			envoy.Expect(t, harness.Request{Path: "/shadow"}, 200, 200, 200, 200, 200).WantHeader(t, harness.Header{"X-RateLimit-Limit": ""})
			envoy.AwaitMetric(t, `weir_decisions_total{rule="trial",result="shadowed"}`, 3)
			envoy.AwaitEvent(t, "shadowed", "trial")
		})
		t.Run("flag, whatever the client claims", func(t *testing.T) {
			posing := http.Header{"X-Weir-Flag": {"a", "b"}, "X-Weir-Other": {"c"}}
			envoy.Expect(t, harness.Request{Path: "/flag", Repeat: posing}, 200, 200, 200)
			wantFlags(t, envoy, "/flag", "", "suspect", "suspect")
			envoy.Expect(t, harness.Request{Path: "/off", Repeat: posing}, 200, 200)
			wantFlags(t, envoy, "/off", "", "")
		})
		t.Run("flag by account, until a good login", func(t *testing.T) {
			envoy.Expect(t, guess("ana@example.com"), 401, 401, 401)
			envoy.Expect(t, harness.Login("/login", "ana@example.com", harness.Password), 200, 200)
			wantFlags(t, envoy, "/login", "", "", "captcha", "captcha", "")
		})
		t.Run("enforce_percent picks the same keys everywhere", func(t *testing.T) {
			var enforced []int
			for i := range 100 {
				request := harness.Request{Path: "/half", From: fmt.Sprint("203.0.113.", i)}
				envoy.Expect(t, request, 200)
				status := envoy.Do(t, request).Status
				if envoy.Expect(t, request, status); status == 429 {
					enforced = append(enforced, i)
				}
			}
			mu.Lock()
			defer mu.Unlock()
			if len(enforced) < 30 || len(enforced) > 70 || enforcedElsewhere != nil && !slices.Equal(enforced, enforcedElsewhere) {
				t.Errorf("enforced for %v here, and for %v elsewhere; want the same half", enforced, enforcedElsewhere)
			}
			enforcedElsewhere = enforced
		})
	})
}

package istio

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/render"
	"weir/internal/testbed/testserver"
)

const alertingRules = `"rules": [
	{"name": "revoked", "match": "/reused", "key": "query:token", "block": "1h", "block_on": {"status": 200}},
	{"name": "log_in", "match": "/login", "key": "body:email", "limit": "1/1h", "count": {"status": 401}},
	{"name": "api", "match": "/api", "limit": "1/1h"}]`

// awaitAlerts sends traffic until Prometheus has each alert, firing or pending.
func (p *proxy) awaitAlerts(t *testing.T, prometheus harness.Prometheus, selectors ...string) {
	t.Helper()
	for _, selector := range selectors {
		harness.Eventually(t, func() error {
			caller := harness.NewClientIP()
			p.Do(t, harness.Login("/login", caller+"@example.com", "guess"))
			p.Do(t, harness.Request{Path: "/reused?token=" + caller})
			p.Do(t, harness.Request{Path: "/api"})
			_, err := prometheus.Query("ALERTS{" + selector + "}")
			return err
		})
	}
}

func TestAlertsFireWithNoStatsTags(t *testing.T) {
	weir := weirWith(alertingRules)
	broken, absent := weir, weir
	missingParts["The image"](&absent)
	missingParts["A variable"](&broken)
	const locks, reuse = `alertname="WeirManyLocks",rule="log_in"`, `alertname="WeirTokenReuse",rule="revoked"`

	t.Run("Istio", func(t *testing.T) {
		t.Parallel()
		p := borrowProxy(t, envoybin.Oldest, pod{})
		prometheus := harness.StartPrometheus(t, p.envoy.AdminAddr)
		withoutRedis := weir
		withoutRedis.Redis = &render.Redis{Addresses: []string{testserver.FreeAddr(t)}}
		p.TryApply(t, manifestsOf(t, render.EnvoyFilter{Weir: absent}))
		p.awaitAlerts(t, prometheus, `alertname="WeirNotLoaded"`)
		p.Apply(t, manifestsOf(t, render.EnvoyFilter{Weir: weir}))
		p.awaitAlerts(t, prometheus, locks, reuse)
		p.Apply(t, manifestsOf(t, render.EnvoyFilter{Weir: withoutRedis}))
		p.awaitAlerts(t, prometheus, `alertname="WeirFailingOpen",rule="api"`, `alertname="WeirStoreDown"`)
		p.Apply(t, manifestsOf(t, render.EnvoyFilter{Weir: broken}))
		p.awaitAlerts(t, prometheus, `alertname="WeirPolicyNotLoaded"`)
	})
	t.Run("Envoy Gateway", func(t *testing.T) {
		t.Parallel()
		p := startPod(t, envoybin.Newest, envoyGatewayPod, manifestsOf(t, render.EnvoyGateway{Weir: weir, Gateway: "eg"}))
		prometheus := harness.StartPrometheus(t, p.envoy.AdminAddr)
		p.awaitAlerts(t, prometheus, locks, reuse)
		p.Apply(t, manifestsOf(t, render.EnvoyGateway{Weir: broken, Gateway: "eg"}))
		p.awaitAlerts(t, prometheus, `alertname="WeirPolicyNotLoaded"`)
		p.Apply(t, manifestsOf(t, render.EnvoyGateway{Weir: absent, Gateway: "eg"}))
		p.awaitAlerts(t, prometheus, `alertname="WeirDropped",envoy_cluster_name="default/eg"`)
	})
}

func TestEveryMetricWithARuleIsRecorded(t *testing.T) {
	rules := harness.ReadFile(t, "deploy/monitoring/alerts.yaml")
	metrics := regexp.MustCompile("(?m)^\\| `(weir_\\w+)` \\| `rule`").FindAllStringSubmatch(harness.ReadFile(t, "docs/operating.md"), -1)
	if len(metrics) == 0 {
		t.Error("the manual lists no metric")
	}
	for _, metric := range metrics {
		if !strings.Contains(rules, "- record: "+metric[1]+"\n") || !strings.Contains(rules, fmt.Sprintf(`.+___%s"}`, metric[1])) {
			t.Errorf("no rule records %s", metric[1])
		}
	}
}

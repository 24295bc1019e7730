package istio

import (
	"strconv"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/render"
	"weir/internal/testbed/history"
	"weir/internal/testbed/testserver"
)

// The workloads that deploy/istio's examples select.
var (
	apiSidecar  = render.Workload{Sidecar: true, Namespace: "shop", Labels: map[string]string{"app": "api"}}
	edgeGateway = render.Workload{Gateway: "edge", Namespace: "ingress"}
)

func together(manifests ...string) string { return strings.Join(manifests, "---\n") }

func TestTwoCopiesOnOneProxyCountARequestOnce(t *testing.T) {
	t.Parallel()
	const rules = `"rules": [{"name": "api", "limit": "9/1h", "algorithm": "sliding_log"}]`
	weir, redis := weirWith(rules), testserver.Redis(t)
	onRedis := weirWith(`"store": {"cluster": "weir_redis"}, ` + rules)
	onRedis.StoreTimeout, onRedis.Redis = storeTimeout, &render.Redis{Addresses: []string{redis.Addr}}
	own := render.Workload{Namespace: "ingress"}
	labelled := render.Workload{Namespace: "ingress", Labels: map[string]string{"app": "gateway"}}

	for name, pair := range map[string][2]string{
		"the root namespace and the pod's": {
			manifestsOf(t, render.EnvoyFilter{Weir: onRedis}), manifestsOf(t, render.EnvoyFilter{Weir: onRedis, Workload: own}),
		},
		"istio and wasmplugin": {
			manifestsOf(t, render.EnvoyFilter{Weir: weir, Workload: own}), manifestsOf(t, render.WasmPlugin{Weir: weir, Workload: own}),
		},
		"istio and trafficextension": {
			manifestsOf(t, render.EnvoyFilter{Weir: weir, Workload: labelled}),
			manifestsOf(t, render.WasmPlugin{Weir: weir, Workload: labelled, AsTrafficExtension: true}),
		},
		"an earlier release's EnvoyFilter": {
			pointAt(history.File(t, history.RedisFormat2, "deploy/istio/gateway-redis.yaml"), redis),
			manifestsOf(t, render.EnvoyFilter{Weir: onRedis, Workload: labelled}),
		},
	} {
		t.Run(name, func(t *testing.T) {
			for _, manifests := range []string{together(pair[0], pair[1]), together(pair[1], pair[0])} {
				t.Run("", func(t *testing.T) {
					must(t, redis.Client.FlushAll(t.Context()).Err())
					p := borrowProxy(t, envoybin.Oldest, pod{Namespace: "ingress", Labels: labelled.Labels})
					p.Apply(t, manifests)
					for _, left := range []int{8, 7} {
						p.Expect(t, harness.Request{}, 200).WantHeader(t, harness.Header{"X-RateLimit-Remaining": strconv.Itoa(left)})
					}
				})
			}
		})
	}
}

// pluginWithVariable limits the path /NAME to what the pod has in a variable.
func pluginWithVariable(t *testing.T, name, variable string, others ...string) string {
	t.Helper()
	weir := weirWith(`"secret": "${WEIR_SECRET}", "rules": [{"name": "api", "match": "/` + name + `", "limit": "${` + variable + `}"}]`)
	weir.Name, weir.LookupEnv = name, func(string) (string, bool) { return "1/1h", true }
	return manifestsOf(t, render.WasmPlugin{Weir: weir, PodEnv: others})
}

// Before Envoy 1.39 the two share a VM, which has the variables of whichever came first.
func TestTwoPluginsEachHaveThePodsVariables(t *testing.T) {
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		p := borrowProxy(t, version, pod{})
		p.Apply(t, together(pluginWithVariable(t, "a", "LIMIT_A", "LIMIT_B"), pluginWithVariable(t, "b", "LIMIT_B", "LIMIT_A")))
		for path, limit := range map[string]string{"/a": "11", "/b": "22"} {
			p.Expect(t, harness.Request{Path: path}, 200).WantHeader(t, harness.Header{"X-RateLimit-Limit": limit})
		}
	})
}

func TestAPluginInAnothersVMSaysWhatItCannotSee(t *testing.T) {
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		p, first := borrowProxy(t, version, pod{}), pluginWithVariable(t, "a", "LIMIT_A")
		logStart := len(p.envoy.Log())
		p.Apply(t, first)
		p.Apply(t, together(first, pluginWithVariable(t, "b", "LIMIT_B")))
		if version == envoybin.Newest {
			p.Expect(t, harness.Request{Path: "/b"}, 200).WantHeader(t, harness.Header{"X-RateLimit-Limit": "22"})
		}
		if isTold := strings.Contains(p.envoy.Log()[logStart:], "cannot see the pod's LIMIT_B."); isTold != (version == envoybin.Oldest) {
			t.Errorf("the log names LIMIT_B: %t", isTold)
		}
	})
}

// Envoy stops at the first extension config that it rejects, as it does the agent's stand-in for Weir.
func TestAMissingWeirLeavesAnotherPluginWorking(t *testing.T) {
	absent, other := weirWith(roomyRules), weirWith(roomyRules)
	absent.Module.Location, absent.Redis = missingImage, &render.Redis{Addresses: []string{testserver.FreeAddr(t)}}
	other.Name, other.FailurePolicy = "other", render.FailClosed
	manifests := together(manifestsOf(t, render.EnvoyFilter{Weir: absent}), manifestsOf(t, render.WasmPlugin{Weir: other}))
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		startPod(t, version, pod{}, manifests).awaitLimit(t, "100000")
	})
}

package istio

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
	"weir/internal/command/envoybin"
	"weir/internal/render"
	"weir/internal/testbed/testserver"
)

const (
	missingImage = "oci://registry.example.com/weir:missing"
	roomyRules   = `"rules": [{"name": "api", "limit": "100000/1h"}]`
)

// missingParts take one part from a Weir that works. Their names are the rows of the manual's table.
var missingParts = map[string]func(*render.Weir){
	"The image": func(weir *render.Weir) { weir.Module.Location = missingImage },
	"A variable": func(weir *render.Weir) {
		weir.Policy = []byte(`{"rules": [{"name": "api", "limit": "${API_LIMIT}"}]}`)
		weir.LookupEnv = func(string) (string, bool) { return "7/1h", true }
	},
	"A valid policy": func(weir *render.Weir) {
		weir.Policy, weir.Unchecked = []byte(`{"rules": [{"name": "api", "limt": "7/1h"}]}`), true
	},
}

// outcome describes a response in the words of that table.
func outcome(r harness.Response) string {
	switch limit := r.Header.Get("X-RateLimit-Limit"); {
	case r.Status != http.StatusOK:
		return strconv.Itoa(r.Status)
	case limit == "":
		return "Unlimited"
	case limit == "100000":
		return "As before"
	default:
		return "under the limit " + limit
	}
}

// documentedOutcomes returns what the manual says of a running proxy and of a new one.
func documentedOutcomes(t *testing.T, part, target string, policy render.FailurePolicy) (running, fresh string) {
	t.Helper()
	column := "A plugin"
	if target == "istio" {
		column = "`istio`"
	}
	_, rest, _ := strings.Cut(harness.ReadFile(t, "docs/istio.md"), fmt.Sprintf("\n| %s | %s | ", part, column))
	row, _, _ := strings.Cut(rest, " |\n")
	cells := strings.Split(strings.ReplaceAll(row, "*", ""), " | ")
	if len(cells) != 4 {
		t.Fatalf("the manual has no row for %s under %s", part, target)
	}
	if policy == render.FailClosed {
		return cells[2], cells[3]
	}
	return cells[0], cells[1]
}

func TestAMissingPartDoesWhatTheManualSays(t *testing.T) {
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		redis := testserver.Redis(t)
		for part, remove := range missingParts {
			for name, target := range istioTargets {
				for _, policy := range []render.FailurePolicy{"", render.FailClosed} {
					t.Run(fmt.Sprint(part, " ", name, " ", policy), func(t *testing.T) {
						whole := weirWith(roomyRules)
						whole.FailurePolicy, whole.StoreTimeout = policy, storeTimeout
						if name == "istio" { // so that the bridge's extension config travels with the filter's
							whole.Redis = &render.Redis{Addresses: []string{redis.Addr}}
						}
						broken := whole
						remove(&broken)
						running, fresh := documentedOutcomes(t, part, name, policy)

						p := borrowProxy(t, version, pod{})
						p.TryApply(t, manifestsOf(t, target(broken)))
						p.awaitEveryWorker(t, fresh, outcome)

						p.Apply(t, manifestsOf(t, target(whole)))
						p.awaitLimit(t, "100000")

						before := p.envoy.Stats(t, badPolicySeconds)[badPolicySeconds]
						p.TryApply(t, manifestsOf(t, target(broken)))
						if policy == "" && part != "The image" {
							p.awaitRise(t, badPolicySeconds, before)
						}
						p.awaitEveryWorker(t, running, outcome)
					})
				}
			}
		}
	})
}

const badPolicySeconds = "wasmcustom.weir_bad_policy_seconds_total"

func (p *proxy) awaitRise(t *testing.T, counter string, from int64) {
	t.Helper()
	harness.Eventually(t, func() error {
		if p.envoy.Stats(t, counter)[counter] <= from {
			return fmt.Errorf("%s stays at %d", counter, from)
		}
		return nil
	})
}

// isReady judges a new pod as Istio's agent does: Envoy is live, and has accepted its clusters and its listeners whole.
func (p *proxy) isReady(t *testing.T) bool {
	t.Helper()
	return p.envoy.Admin(t, "/ready") == "LIVE\n" &&
		p.envoy.Stat(t, "cluster_manager.cds.update_success") > 0 && p.envoy.Stat(t, "listener_manager.lds.update_success") > 0
}

// These are processes of their own, which costs little where no module is compiled.
func TestANewPodWithoutItsModuleIsReady(t *testing.T) {
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		for _, c := range []struct {
			module string
			policy render.FailurePolicy
			want   string
		}{{missingImage, "", "Unlimited"}, {missingImage, render.FailOpen, "Unlimited"}, {"/missing/weir.wasm", "", "Unlimited"}, {missingImage, render.FailClosed, "500"}} {
			weir := weirWith(roomyRules)
			weir.Module.Location, weir.FailurePolicy = c.module, c.policy
			weir.Redis = &render.Redis{Addresses: []string{testserver.FreeAddr(t)}}
			p := startPod(t, version, pod{}, manifestsOf(t, render.EnvoyFilter{Weir: weir}))
			p.awaitEveryWorker(t, c.want, outcome)
			if !p.isReady(t) {
				t.Errorf("without %s the pod is not ready", c.module)
			}
		}
	})
}

func TestUnderTheDefaultAModuleThatCrashesIsStartedAgain(t *testing.T) {
	weir := weirWith(`"rules": [{"name": "api", "match": "/api", "limit": "1/1h", "algorithm": "sliding_log"}]`)
	weir.Module.Location = wasmbuild.Custom(t, "./e2e/host/testdata/stressed")
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		p := newProxy(t, pod{})
		p.process = launch(t, harness.Bootstrap{Version: version, ExpectVMFailure: true}, p.pod, generate(t, p.pod, manifestsOf(t, render.EnvoyFilter{Weir: weir})))
		// Requests over HTTP/2 share one connection, and so all reach the same worker's VM.
		usedUp := harness.Request{HTTP2: true, Path: "/api"}
		p.Expect(t, usedUp, 200, 429)
		p.Expect(t, harness.Request{HTTP2: true, Header: harness.Header{"X-Trap": "now"}}, 503)
		p.AwaitStatus(t, usedUp, 429)
	})
}

func TestAPodWithoutRedissPasswordRejectsOnlyTheBridge(t *testing.T) {
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		redis := testserver.Redis(t, testserver.WithPassword(redisPassword))
		withPassword := func(variable string) string {
			weir := weirWith(roomyRules)
			weir.StoreTimeout, weir.Redis = storeTimeout, &render.Redis{Addresses: []string{redis.Addr}, PasswordEnv: variable}
			return manifestsOf(t, render.EnvoyFilter{Weir: weir})
		}
		p := borrowProxy(t, version, pod{})
		wantRejection := func() {
			t.Helper()
			if rejections := p.TryApply(t, withPassword("ABSENT")); !strings.Contains(fmt.Sprint(rejections), "ABSENT") {
				t.Fatalf("Envoy's rejections are %q", rejections)
			}
			p.awaitEveryWorker(t, "200", func(r harness.Response) string { return strconv.Itoa(r.Status) })
		}
		wantRejection()
		p.Apply(t, withPassword("REDIS_PASSWORD"))
		p.awaitLimit(t, "100000")
		wantRejection()
	})
}

func TestAWrongPasswordLeavesAPodReadyAndAMissingOneDoesNot(t *testing.T) {
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		redis := testserver.Redis(t, testserver.WithPassword(redisPassword))
		for _, isCluster := range []bool{false, true} {
			withPassword := func(variable string) string {
				weir := weirWith(roomyRules)
				weir.Redis = &render.Redis{Addresses: []string{redis.Addr}, Cluster: isCluster, PasswordEnv: variable}
				return manifestsOf(t, render.EnvoyFilter{Weir: weir})
			}
			t.Run(fmt.Sprint("wrong, Cluster ", isCluster), func(t *testing.T) {
				p := startPod(t, version, pod{}, withPassword("WEIR_SECRET"))
				wantAccepted(t, p.settle(t))
				p.awaitEveryWorker(t, "Unlimited", outcome)
				if !p.isReady(t) {
					t.Error("the pod is not ready")
				}
			})
			t.Run(fmt.Sprint("missing, Cluster ", isCluster), func(t *testing.T) {
				p := borrowProxy(t, version, pod{})
				if len(p.TryApply(t, withPassword("ABSENT"))) == 0 {
					t.Error("Envoy rejected nothing")
				}
				p.awaitEveryWorker(t, "Unlimited", outcome)
			})
		}
	})
}

func TestWithoutRedisEachRuleFollowsOnStoreError(t *testing.T) {
	weir := weirWith(`"rules": [
		{"name": "allow", "match": "/allow", "limit": "2/1h"},
		{"name": "local", "match": "/local", "limit": "2/1h", "algorithm": "sliding_log", "on_store_error": "local"},
		{"name": "deny", "match": "/deny", "limit": "100000/1h", "on_store_error": "deny"}]`)
	weir.StoreTimeout = storeTimeout
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		redis, weir := testserver.Redis(t), weir
		redis.Kill()
		weir.Redis = &render.Redis{Addresses: []string{redis.Addr}}
		p := borrowProxy(t, version, pod{})
		p.Apply(t, manifestsOf(t, render.EnvoyFilter{Weir: weir}))
		p.Expect(t, harness.Request{Path: "/allow"}, 200, 200, 200)
		p.Expect(t, harness.Request{Path: "/local"}, 200, 200, 429)
		p.Expect(t, harness.Request{Path: "/deny"}, 503)

		redis.Restart()
		harness.Eventually(t, func() error {
			if status := p.Do(t, harness.Request{Path: "/deny"}).Status; status != http.StatusOK {
				return fmt.Errorf("status %d with Redis back", status)
			}
			return nil
		})
		redis.Kill()
		p.Expect(t, harness.Request{Path: "/deny"}, 503)
		p.Expect(t, harness.Request{Path: "/allow"}, 200, 200, 200)
	})
}

func TestAModuleFromAPathThatFailsClosedTakesTheListenerWithIt(t *testing.T) {
	t.Parallel()
	whole := weirWith(roomyRules)
	whole.FailurePolicy, whole.Module.Location = render.FailClosed, mountedModule
	broken := whole
	missingParts["A variable"](&broken)
	p := borrowProxy(t, envoybin.Oldest, pod{})

	p.TryApply(t, manifestsOf(t, render.EnvoyFilter{Weir: broken}))
	must(t, p.hasGauges(t, map[string]int64{"listener_manager.total_listeners_active": 0}))

	p.Apply(t, manifestsOf(t, render.EnvoyFilter{Weir: whole}))
	if rejections := p.TryApply(t, manifestsOf(t, render.EnvoyFilter{Weir: broken})); len(rejections) == 0 {
		t.Error("Envoy accepted a policy without its variable")
	}
	p.awaitLimit(t, "100000")
}

func TestEnvoyGatewayKeepsItsListenerWithoutAVariable(t *testing.T) {
	onEachVersion(t, func(t *testing.T, version envoybin.Version) {
		whole := weirWith(roomyRules)
		broken := whole
		missingParts["A variable"](&broken)
		p := borrowProxy(t, version, envoyGatewayPod)
		for _, step := range []struct {
			weir render.Weir
			want string
		}{{broken, "Unlimited"}, {whole, "As before"}, {broken, "As before"}} {
			p.Apply(t, manifestsOf(t, render.EnvoyGateway{Weir: step.weir, Gateway: "eg"}))
			p.awaitEveryWorker(t, step.want, outcome)
		}
	})
}

package main

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
	"sigs.k8s.io/yaml"

	"weir/config"
)

var kubernetesTargets = []string{"istio", "wasmplugin", "envoy-gateway"}

func renderFor(t *testing.T, target, policy string, flags ...string) outcome {
	t.Helper()
	return weir(t, append([]string{"render", target, policy, "--wasm", "https://example.com/w.wasm", "--sha256", strings.Repeat("0", 64)}, flags...)...)
}

// wantRefusal also wants no output, which a pipe would hand to kubectl.
func (o outcome) wantRefusal(t *testing.T, texts ...string) {
	t.Helper()
	o.want(t, 1, texts...)
	if o.stdout != "" {
		t.Errorf("a refusal has output:\n%s", o.stdout)
	}
}

func TestALongWindowNeedsASharedStoreOrTheFlag(t *testing.T) {
	t.Setenv("QUOTA", "9/2d")
	for fields, isLong := range map[string]bool{
		`limit: 5/24h`:                       true,
		`limit: [5/m, 9/month]`:              true,
		`limit: '${QUOTA:-5/m}'`:             true,
		`limit: 5/m, routes: {/export: 5/d}`: true,
		`limit: 5/m, override: {by: 'header:x-key', values: {acme: 5/7d}}`:     true,
		`limit: 5/m, override: {by: ip, values: {10.0.0.0/8: [5/s, 9/month]}}`: true,
		`limit: 5/1439m`:                                false,
		`limit: 5/d, enabled: false`:                    false,
		`limit: 5, algorithm: concurrency, max_age: 2d`: false,
		`limit: 5/m, override: {by: 'header:x-key', values: {acme: [5/s, 0/d]}}`: false,
	} {
		policy := tempFile(t, "p.yaml", "rules: [{name: quota, "+fields+"}]")
		for _, target := range append([]string{"envoy"}, kubernetesTargets...) {
			if got := renderFor(t, target, policy); isLong {
				got.wantRefusal(t, "the rule quota has a window of a day or more", "--local-store")
			} else {
				got.want(t, 0)
			}
			renderFor(t, target, policy, "--local-store").want(t, 0, "quota")
		}
	}

	const llm = "../../policies/llm.json"
	renderFor(t, "istio", llm).wantRefusal(t, "the rule budget has", "--redis")
	renderFor(t, "istio", llm, "--redis", "a:1").want(t, 0)
	renderFor(t, "wasmplugin", llm, "--webdis", "w.shop.svc:7379").want(t, 0)
	route := "export=" + tempFile(t, "r.yaml", "rules: [{name: export, limit: 1/d}]")
	renderFor(t, "istio", llm, "--route", route).wantRefusal(t, "the rules budget, export have")
	renderFor(t, "wasmplugin", tempFile(t, "p.yaml", "rules: []"), "--route", route).wantRefusal(t, "the rule export has")
}

func TestRenderDoesNotOverruleTheStoreThatIsAskedFor(t *testing.T) {
	const shipped = "../../policies/simple.json"
	t.Setenv(urlVariable, "")
	byDefault := tempFile(t, "p.yaml", "{store: {type: '${WEIR_STORE:-redis}'}, rules: []}")
	for _, target := range append(kubernetesTargets, "envoy") {
		for value, want := range map[string]string{
			"redis":  "the policy's store is redis, but no address was given",
			"Webdis": "the policy's store is webdis, but no address was given",
			"reddis": `simple.json:4:13: store.type: want one of`,
		} {
			t.Setenv("WEIR_STORE", value)
			renderFor(t, target, shipped).wantRefusal(t, want)
		}
		t.Setenv("WEIR_STORE", "local")
		renderFor(t, target, shipped).want(t, 0)
		t.Setenv("WEIR_STORE", "")
		renderFor(t, target, byDefault).want(t, 1, "store")
	}

	t.Setenv("WEIR_STORE", "redis")
	weir(t, "run", shipped, "--wasm", shipped).want(t, 1, "no address was given")
	renderFor(t, "envoy", shipped, "--env", "WEIR_STORE=local").want(t, 0, "WEIR_STORE: local")
	renderFor(t, "envoy", shipped, "--webdis", "a:1").want(t, 0, "WEIR_STORE: webdis")

	t.Setenv("WEIR_STORE", "")
	t.Setenv("WEIR_HOLD_HEADERS", "false")
	renderFor(t, "envoy", shipped).want(t, 0, `WEIR_HOLD_HEADERS: "false"`)
	renderFor(t, "envoy", shipped, "--hold-headers").want(t, 0, `WEIR_HOLD_HEADERS: "true"`)
}

func TestRenderAndRunPlaceAnErrorAsCheckDoes(t *testing.T) {
	good, goodRoute := tempFile(t, "p.yaml", "rules: []"), tempFile(t, "r.yaml", "disabled: true")
	for name, text := range map[string]string{
		"field.yaml":  "rules:\n- name: api\n  limt: 5/m\n",
		"syntax.yaml": "rules:\n- {name: api\n",
		"field.json":  "\uFEFF\r\n\r\n{\"rules\": [\r\n  {\"name\": \"api\", \"limit\": \"often\"}]}",
		"syntax.json": "\n\n  {\"rules\": [,]}",
	} {
		bad := tempFile(t, name, text)
		want := weir(t, "check", good, "--route", "b="+bad).stdout
		if !strings.HasPrefix(want, bad+":") {
			t.Fatalf("check says %q", want)
		}
		byName, byPrefix := []string{"--route", "a=" + goodRoute, "--route", "b=" + bad}, []string{"--route", "a:/a=" + goodRoute, "--route", "b:/b=" + bad}
		for what, got := range map[string]outcome{
			"istio":       renderFor(t, "istio", good, byName...),
			"wasmplugin":  renderFor(t, "wasmplugin", good, byName...),
			"envoy":       renderFor(t, "envoy", good, byPrefix...),
			"envoy --dir": renderFor(t, "envoy", good, append(byPrefix, "--dir", t.TempDir())...),
			"run":         weir(t, append([]string{"run", good, "--wasm", good}, byPrefix...)...),
			"a policy":    renderFor(t, "envoy", bad, "--redis", "a:1"),
		} {
			if got.code != 1 || got.stderr != want {
				t.Errorf("%s, %s: got %q, want %q", name, what, got.stderr, want)
			}
		}
	}
}

// applied returns the policy in a manifest as the proxy would load it, after kubectl apply.
func applied(t *testing.T, manifest, path string) *config.Policy {
	t.Helper()
	var resource any
	if err := yaml.Unmarshal([]byte(manifest), &resource); err != nil {
		t.Fatal(err)
	}
	deleteNulls(resource)
	stored, err := json.Marshal(resource)
	if err != nil {
		t.Fatal(err)
	}
	policy, err := config.Parse([]byte(gjson.GetBytes(stored, path).String()), nil)
	if err != nil {
		t.Fatalf("%v, in:\n%s", err, manifest)
	}
	return policy
}

func deleteNulls(value any) {
	switch value := value.(type) {
	case map[string]any:
		maps.DeleteFunc(value, func(_ string, member any) bool { return member == nil })
		for _, member := range value {
			deleteNulls(member)
		}
	case []any:
		for _, item := range value {
			deleteNulls(item)
		}
	}
}

func TestNullsSurviveKubectl(t *testing.T) {
	policy := tempFile(t, "p.yaml", `
rules:
- {name: lockout, limit: 3/m, count: [{status: 200, json: {data.login: null}}, {json: {ok: [false, null]}}]}
responses: {body: {a: null, b: [null, {c: null}], d: 'null, "null"'}}`)
	for target, path := range map[string]string{
		"istio":         `spec.configPatches.#(applyTo=="EXTENSION_CONFIG").patch.value.typed_config.config.configuration.value`,
		"wasmplugin":    "spec.pluginConfig",
		"envoy-gateway": "spec.wasm.0.config",
	} {
		got := applied(t, renderFor(t, target, policy).stdout, path)
		for body, want := range map[string]bool{`{"data": {"login": null}}`: true, `{"ok": null}`: true, `{"data": {"login": {"token": "t"}}}`: false} {
			response := &config.Upstream{Status: 200, Body: config.UpstreamBody{IsRead: true, IsJSON: true, Text: body}}
			if counts := got.Rules.All[0].Count.Fit(response); counts != want {
				t.Errorf("%s: %s counts: %t, want %t", target, body, counts, want)
			}
		}
		const want = `{"a":null,"b":[null,{"c":null}],"d":"null, \"null\""}`
		if body := string(got.Responses[0].Body.Append(nil, &config.Refusal{})); body != want {
			t.Errorf("%s: the refusal is %s, want %s", target, body, want)
		}
	}
}

func TestAWasmPluginKeepsAVariableWhereverItStands(t *testing.T) {
	policy := tempFile(t, "p.json", `{"responses": {"headers": {"x-${NAME}" : "\u0024{BASE}"}},
		"rules": [{"name": "api", "limit": "9/m", "routes": {"${BASE}/search": "1/m", "${OTHER:-${BASE}}/export": "2/m"}}]}`)
	rendered := renderFor(t, "wasmplugin", policy, "--env", "BASE=/v2", "--env", "NAME=base")
	got := applied(t, rendered.stdout, "spec.pluginConfig")
	var counters []string
	for _, counter := range got.Rules.All[0].Routes {
		counters = append(counters, counter.Name)
	}
	slices.Sort(counters)
	header := got.Responses[0].Headers[0]
	if all := strings.Join(append(counters, header.Name, string(header.Value.Append(nil, nil))), " "); all != "api[/v2/export] api[/v2/search] x-base /v2" {
		t.Errorf("got %s, from:\n%s", all, rendered.stdout)
	}
}

package render_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
	"sigs.k8s.io/yaml"

	"weir/internal/render"
)

const (
	rules    = `"rules": [{"name": "api", "limit": "5/m"}]`
	checksum = "0123456789012345678901234567890123456789012345678901234567890123"

	// Where things are in a bootstrap.
	manager = "static_resources.listeners.0.filter_chains.0.filters.0.typed_config"
	plugin  = manager + `.http_filters.#(name=="weir").typed_config.config`
)

type target interface{ Render() ([]byte, error) }

// weir returns a plugin with the policy's top-level fields, and any edits.
func weir(fields string, edits ...func(*render.Weir)) *render.Weir {
	w := &render.Weir{Module: render.Module{Location: "https://example.com/weir.wasm", SHA256: checksum}, Policy: []byte("{" + fields + "}")}
	for _, edit := range edits {
		edit(w)
	}
	return w
}

func holdHeaders(w *render.Weir) { w.HoldHeaders = true }

func onRedis(redis render.Redis) func(*render.Weir) {
	return func(w *render.Weir) { w.Redis = &redis }
}

var onPlainRedis = onRedis(render.Redis{Addresses: []string{"redis:6379"}})

func onWebdis(address string) func(*render.Weir) {
	return func(w *render.Weir) { w.Webdis = &render.Webdis{Address: address} }
}

func at(location, sha256 string) func(*render.Weir) {
	return func(w *render.Weir) { w.Module = render.Module{Location: location, SHA256: sha256} }
}

func pulledWith(secret string) func(*render.Weir) {
	return func(w *render.Weir) {
		w.Module = render.Module{Location: "oci://example.com/weir:v1", PullSecret: secret}
	}
}

// parse renders a target, and returns its first document as a YAML parser reads it.
func parse(t *testing.T, target target) gjson.Result {
	t.Helper()
	text, err := target.Render()
	if err != nil {
		t.Fatal(err)
	}
	converted, err := yaml.YAMLToJSONStrict(text)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return gjson.ParseBytes(converted)
}

func expect(t *testing.T, document gjson.Result, want map[string]string) {
	t.Helper()
	for path, value := range want {
		if got := document.Get(path).String(); got != value {
			t.Errorf("%s = %s, want %s", path, got, value)
		}
	}
}

func TestEnvoysFlagFollowsHoldHeaders(t *testing.T) {
	const byVariable = `"body": {"hold_headers": "${WEIR_HOLD_HEADERS:-false}"}, `
	for name, test := range map[string]struct {
		weir                   *render.Weir
		flag, policy, variable string
	}{
		"neither asks":              {weir: weir(rules)},
		"the proxy asks":            {weir: weir(rules, holdHeaders), flag: "true", policy: "true"},
		"beside another field":      {weir: weir(`"body": {"max_bytes": 10}, `+rules, holdHeaders), flag: "true", policy: "true"},
		"in an empty section":       {weir: weir(`"body": { }, `+rules, holdHeaders), flag: "true", policy: "true"},
		"the policy asks":           {weir: weir(`"body": {"hold_headers": true}, ` + rules), flag: "true", policy: "true"},
		"the policy declines":       {weir: weir(`"body": {"hold_headers": false}, `+rules, holdHeaders), policy: "false"},
		"through the variable":      {weir: weir(byVariable+rules, holdHeaders), flag: "true", policy: "${WEIR_HOLD_HEADERS:-false}", variable: "true"},
		"the variable is also kept": {weir: weir(byVariable + rules), policy: "${WEIR_HOLD_HEADERS:-false}", variable: "false"},
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, parse(t, render.Envoy{Weir: test.weir}).Get(plugin), map[string]string{
				"allow_on_headers_stop_iteration":                              test.flag,
				"configuration.value|@fromstr|body.hold_headers":               test.policy,
				"vm_config.environment_variables.key_values.WEIR_HOLD_HEADERS": test.variable,
			})
		})
	}
}

func TestBridgeFollowsThePolicy(t *testing.T) {
	expect(t, parse(t, render.Envoy{Weir: weir(`"store": {"cluster": "counts", "timeout": "2500ms"}, `+rules, onPlainRedis)}), map[string]string{
		plugin + ".configuration.value|@fromstr|store.type":                                       "redis",
		"static_resources.clusters.#.name":                                                        `["backend","counts","counts_spare","counts_upstream","module"]`,
		"static_resources.listeners.1.filter_chains.0.filters.1.typed_config.settings.op_timeout": "2.5s",
	})
}

func TestSecretsStayInTheProxysEnvironment(t *testing.T) {
	w := weir(`"secret": "${PEPPER}", "rules": [{"name": "api", "limit": "${LIMIT}"}]`,
		onRedis(render.Redis{Addresses: []string{"redis:6379"}, PasswordEnv: "PASSWORD"}))
	w.Env = map[string]string{"LIMIT": "5/m"}
	w.LookupEnv = func(string) (string, bool) { return "hunter2", true }
	bootstrap := parse(t, render.Envoy{Weir: w})
	expect(t, bootstrap, map[string]string{plugin + ".vm_config.environment_variables": `{"host_env_keys":["PEPPER"],"key_values":{"LIMIT":"5/m"}}`})
	if strings.Contains(bootstrap.Raw, "hunter2") || !strings.Contains(bootstrap.Raw, `"auth_password":{"environment_variable":"PASSWORD"}`) {
		t.Errorf("want the password by name only, in:\n%s", bootstrap.Raw)
	}
}

func TestFiltersAreInOrder(t *testing.T) {
	expect(t, parse(t, render.Envoy{
		Weir:        weir(`"jwt": {"metadata_key": "claims"}, ` + rules),
		CORSOrigins: []string{"*"},
		JWT:         &render.JWT{JWKSURL: "https://issuer.example/keys"},
		Before:      []string{"name: before\ndisabled: true"},
		After:       []string{"name: after"},
	}).Get(manager), map[string]string{
		"http_filters.#.name": `["envoy.filters.http.cors","envoy.filters.http.jwt_authn","before","weir","after","envoy.filters.http.router"]`,
		"http_filters.1.typed_config.providers.issuer.payload_in_metadata": "claims",
	})
}

func TestTextStaysText(t *testing.T) {
	for _, text := range []string{
		"", "no", "null", "1e3", "0x10", "1:30", "2026-01-01", "~", "a: b", "a #b", "- a", "*a", "{", "[a]", "a,b", "'\"\\", "{{.}}",
		" a ", "a\nb: c", "a\n---\nb", "\t", "a\r\nb", "\u0085", "\u2028", "\ufeff", "\x00", "\x7f", "é😀",
	} {
		quoted, err := json.Marshal(text)
		if err != nil {
			t.Fatal(err)
		}
		w := weir("\n\t\"description\": " + string(quoted) + `, "responses": [{"body": {` + string(quoted) + `: [[], {}, [1, null], {"a": {"b": true}}]}}],` + "\n\n" + rules)
		var want any
		if err := json.Unmarshal([]byte(strings.Replace(string(w.Policy), "[1, null]", `[1, "${null}"]`, 1)), &want); err != nil {
			t.Fatal(err)
		}
		for path, document := range map[string]gjson.Result{
			"spec.pluginConfig":  parse(t, render.WasmPlugin{Weir: *w}),
			"spec.wasm.0.config": parse(t, render.EnvoyGateway{Weir: *w, Gateway: "eg"}),
		} {
			if got := document.Get(path).Value(); !reflect.DeepEqual(got, want) {
				t.Errorf("%s = %q, want %q", path, got, want)
			}
		}

		w.Env = map[string]string{"NAME": text}
		bootstrap := parse(t, render.Envoy{Weir: w, Routes: []render.Route{{Name: text, Prefix: "/" + text}}})
		for path, want := range map[string]string{
			plugin + ".configuration.value":                                 string(w.Policy),
			plugin + ".vm_config.environment_variables.key_values.NAME":     text,
			manager + ".route_config.virtual_hosts.0.routes.0.name":         text,
			manager + ".route_config.virtual_hosts.0.routes.0.match.prefix": "/" + text,
		} {
			if got := bootstrap.Get(path); got.Type != gjson.String || got.Str != want {
				t.Errorf("%s = %s, want %q", path, got.Raw, want)
			}
		}
	}
}

func TestWasmPluginUsesIstiosClusterForWebdis(t *testing.T) {
	w := weir(rules, onWebdis("webdis.weir.svc.cluster.local:7379"), at("/etc/weir.wasm", ""))
	w.Webdis.AuthorizationEnv, w.FailurePolicy = "WEBDIS_AUTH", render.FailClosed
	expect(t, parse(t, render.WasmPlugin{Weir: *w}).Get("spec"), map[string]string{
		"url":                "file:///etc/weir.wasm",
		"failStrategy":       "FAIL_CLOSE",
		"pluginConfig.store": `{"authorization":"${WEBDIS_AUTH}","cluster":"outbound|7379||webdis.weir.svc.cluster.local","type":"webdis"}`,
		"vmConfig.env":       `[{"name":"WEIR_POD_VARIABLES","value":"WEBDIS_AUTH,WEIR_SECRET"},{"name":"WEBDIS_AUTH","valueFrom":"HOST"},{"name":"WEIR_SECRET","valueFrom":"HOST"}]`,
	})
}

func TestEnvoyGatewayNamesItsCode(t *testing.T) {
	for location, want := range map[string]string{
		"oci://example.com/weir:v1":     `{"image":{"sha256":"` + checksum + `","url":"example.com/weir:v1"},"type":"Image"}`,
		"https://example.com/weir.wasm": `{"http":{"sha256":"` + checksum + `","url":"https://example.com/weir.wasm"},"type":"HTTP"}`,
	} {
		w := weir(`"secret": "${PEPPER:-}", `+rules, at(location, checksum))
		expect(t, parse(t, render.EnvoyGateway{Weir: *w, Gateway: "eg"}), map[string]string{
			"spec.wasm.0.code":       want,
			"spec.wasm.0.env":        `{"hostKeys":["PEPPER"]}`,
			"spec.targetRefs.0.name": "eg",
		})
	}
}

func TestAPullSecretIsNamedAsEachTargetWants(t *testing.T) {
	w := *weir(rules, pulledWith("registry.login"))
	expect(t, parse(t, render.WasmPlugin{Weir: w}), map[string]string{"spec.imagePullSecret": "registry.login"})
	expect(t, parse(t, render.EnvoyGateway{Weir: w, Gateway: "eg"}), map[string]string{
		"spec.wasm.0.code.image.pullSecretRef": `{"group":"","kind":"Secret","name":"registry.login"}`,
	})
}

func TestIstiosBufferIsPatchedOnlyForALargerBody(t *testing.T) {
	const bodyRule = `"rules": [{"name": "api", "limit": "5/m", "key": "body:email"%s}]`
	for fields, want := range map[string]string{
		fmt.Sprintf(bodyRule, ""):                                      "",
		fmt.Sprintf(bodyRule, `, "max_bytes": 1048576`):                "",
		fmt.Sprintf(bodyRule, `, "max_bytes": 1048577`):                "1048577",
		`"body": {"max_bytes": 2000000}, ` + fmt.Sprintf(bodyRule, ""): "2000000",
		`"body": {"max_bytes": 2000000}, ` + rules:                     "",
	} {
		expect(t, parse(t, render.EnvoyFilter{Weir: *weir(fields)}), map[string]string{
			`spec.configPatches.#(applyTo=="LISTENER").patch.value.per_connection_buffer_limit_bytes`: want,
		})
	}
}

func TestTargetsRefuseWhatTheyCannotRun(t *testing.T) {
	const (
		redisPolicy       = `"store": {"type": "redis"}, ` + rules
		holdHeadersPolicy = `"body": {"hold_headers": true}, ` + rules
	)
	good := weir(rules)
	sidecar := render.Workload{Sidecar: true, Namespace: "shop", Labels: map[string]string{"app": "api"}}
	route := []render.Route{{Name: "export", Config: []byte("{" + rules + "}")}}
	gateway := func(w *render.Weir) target { return render.EnvoyGateway{Weir: *w, Gateway: "eg"} }

	for _, test := range []struct {
		target target
		want   string
	}{
		{render.Envoy{Weir: weir(`"rules": [{"name": "a", "limt": "5/m"}]`)}, "rules[0].limt: unknown field"},
		{render.Envoy{Weir: &render.Weir{Module: good.Module, HoldHeaders: true}}, "line 1"},
		{render.Envoy{Weir: weir(`"role": "redis_bridge"`)}, "not a policy"},
		{render.Envoy{Weir: good, Routes: []render.Route{{Name: "a", Prefix: "/", Config: []byte(`{"rule": []}`)}}}, "route \"a\":\n"},
		{render.Envoy{Weir: good, Routes: route}, `route "export": want a path prefix`},
		{render.Envoy{Weir: weir(redisPolicy)}, "the policy's store is redis, but no address was given"},
		{render.Envoy{Weir: weir(`"store": {"type": "local"}, `+rules, onPlainRedis)}, "the policy's store is local, not redis"},
		{render.Envoy{Weir: weir(rules, onPlainRedis, onWebdis("webdis:7379"))}, "not both"},
		{render.Envoy{Weir: weir(rules, onRedis(render.Redis{TLS: true}))}, "redis: want an address"},
		{render.Envoy{Weir: weir(rules, onRedis(render.Redis{Addresses: []string{"redis"}}))}, `redis: want HOST:PORT, got "redis"`},
		{render.Envoy{Weir: weir(rules, onRedis(render.Redis{Addresses: []string{"a:1", "b:1"}}))}, "need Cluster mode"},
		{render.Envoy{Weir: weir(rules, onRedis(render.Redis{Addresses: []string{"a:1"}, CAFile: "/ca"}))}, "needs TLS"},
		{render.Envoy{Weir: weir(rules, onRedis(render.Redis{Addresses: []string{"a:1"}, PasswordEnv: "p@ss"}))}, "environment variable"},
		{render.Envoy{Weir: weir(rules, at("oci://example.com/weir:v1", ""))}, "cannot pull an image"},
		{render.Envoy{Weir: weir(rules, at("https://example.com/weir.wasm", ""))}, "needs the SHA-256"},
		{render.Envoy{Weir: weir(rules, at("ftp://example.com/weir.wasm", ""))}, "an http, https or oci URL"},
		{render.Envoy{Weir: weir(rules, at("weir.wasm", "abc"))}, "64 lower-case hex digits"},
		{render.Envoy{Weir: weir(rules, func(w *render.Weir) { w.Name = "a: b" })}, "name: want"},
		{render.Envoy{Listen: "localhost:80"}, "listen address: want IP:PORT"},
		{render.Envoy{TrustedHops: -1}, "trusted hops"},
		{render.Envoy{Backend: render.Backend{URL: "localhost:8080"}}, "backend: want an http or https URL"},
		{render.Envoy{Backend: render.Backend{URL: "http://localhost/api"}}, "without a path"},
		{render.Envoy{Backend: render.Backend{URL: "http://ana:secret@localhost"}}, "ana:xxxxx@"},
		{render.Envoy{JWT: &render.JWT{}}, "a key set or its URL"},
		{render.Envoy{AccessLog: "\xff"}, "is not UTF-8"},

		{render.EnvoyFilter{Weir: *weir(rules, at("dist/weir.wasm", ""))}, "an absolute path inside the proxy's container"},
		{render.EnvoyFilter{Weir: *good, Workload: render.Workload{Sidecar: true}}, "the namespace and the labels"},
		{render.EnvoyFilter{Weir: *good, Workload: render.Workload{Gateway: "edge", Sidecar: true}}, "not both"},
		{render.EnvoyFilter{Weir: *good, Workload: render.Workload{Gateway: "ingress/edge"}}, "without its namespace"},
		{render.WasmPlugin{Weir: *good, PodEnv: []string{"A=b"}}, "the pod's variable"},
		{render.EnvoyFilter{Weir: *good, Workload: sidecar, TrustedHops: 1}, "client.header"},
		{render.EnvoyFilter{Weir: *good, Workload: sidecar, Routes: route}, `only inbound route is "default"`},
		{render.EnvoyFilter{Weir: *good, Routes: []render.Route{{Name: "a", Prefix: "/a"}}}, "chosen by name"},

		{render.EnvoyFilter{Weir: *weir(rules, pulledWith("login"))}, "use the wasmplugin target; or mount the secret"},
		{render.Envoy{Weir: weir(rules, pulledWith("login"))}, "cannot pull an image"},
		{render.WasmPlugin{Weir: *weir(rules, pulledWith("shop/login"))}, "a Secret in the manifest's namespace"},
		{render.WasmPlugin{Weir: *weir(rules, func(w *render.Weir) { w.Module.PullSecret = "login" })}, "only an oci:// image"},
		{render.EnvoyGateway{Weir: *weir(`"jwt": {"metadata_key": "a"}, ` + rules), Gateway: "eg", JWTProvider: "b"}, "leave one of them out"},

		{render.WasmPlugin{Weir: *weir(redisPolicy)}, "cannot add the listener"},
		{render.WasmPlugin{Weir: *weir(rules, onPlainRedis)}, "cannot add the listener"},
		{render.WasmPlugin{Weir: *weir(holdHeadersPolicy)}, "cannot set the Envoy flag"},
		{render.WasmPlugin{Weir: *weir(rules, onWebdis("192.0.2.1:7379"))}, "a Service's full name"},
		{render.WasmPlugin{Weir: *weir(`"store": {"cluster": "mine"}, `+rules, onWebdis("webdis:7379"))}, "Istio's name for that Webdis"},

		{gateway(weir(redisPolicy)), "use the local store"},
		{gateway(weir(`"store": {"type": "${WEIR_STORE:-redis}"}, ` + rules)), "use the local store"},
		{gateway(weir(rules, onWebdis("webdis:7379"))), "use the local store"},
		{gateway(weir(holdHeadersPolicy)), "cannot set the Envoy flag"},
		{gateway(weir(rules, at("/weir.wasm", ""))), "not a path"},
		{gateway(weir(rules, func(w *render.Weir) { w.Env = map[string]string{"A": "b"} })), "cannot set variables"},
		{gateway(weir(rules, func(w *render.Weir) { w.FailurePolicy = render.FailReload })), "cannot reload"},
	} {
		if _, err := test.target.Render(); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%T: got error %v, want one with %q", test.target, err, test.want)
		}
	}
}

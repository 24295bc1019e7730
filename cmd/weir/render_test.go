package main

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var updateExamples = flag.Bool("update-examples", false, "rewrite the manifests in deploy/")

// runProxyCommand runs "render ..." or "run ...", and returns its standard output and error.
func runProxyCommand(t *testing.T, line string) (stdout, stderr string, err error) {
	t.Helper()
	var out, errOut bytes.Buffer
	if execute(t.Context(), strings.Fields(line), nil, &out, &errOut) != 0 {
		err = errors.New(errOut.String())
	}
	return out.String(), errOut.String(), err
}

// Each example starts with a comment whose last line is the command that generated it.
func TestExampleManifestsAreInStepWithTheRenderer(t *testing.T) {
	t.Chdir("../..")
	istio, _ := filepath.Glob("deploy/istio/*.yaml")
	for _, file := range append(istio, "deploy/envoy-gateway/extension-policy.yaml") {
		content, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		comment, got, _ := strings.Cut(string(content), "\n\n")
		_, line, _ := strings.Cut(comment, "#   weir ")
		want, _, err := runProxyCommand(t, line)
		if err == nil && *updateExamples {
			got, err = want, os.WriteFile(file, []byte(comment+"\n\n"+want), 0o644)
		}
		if err != nil || got != want {
			t.Errorf("%s is out of date (%v): run `make generate`", file, err)
		}
	}
}

// inProxyFixture moves the test to a directory with a policy and a route's rules in YAML, and a key set.
func inProxyFixture(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{
		"policy.yaml": "rules:\n- {name: api, key: claim:sub|ip, limit: '${LIMIT:-5/m}'}\n",
		"route.yaml":  "disabled: true\n",
		"faulty.yaml": "rules:\n- name: api\n  limt: 5/m\n",
		"faulty.json": "{\n\"rules\": [\n{\"name\": \"api\", \"limit\": \"5/m\", \"ky\": 1}]}",
		"keys.json":   `{"keys": []}`,
	} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestRenderEnvoyTakesEveryFlag(t *testing.T) {
	inProxyFixture(t)
	for flags, want := range map[string]string{
		"--upstream https://api.example":                          "address: api.example, port_value: 443",
		"--upstream https://a.example --upstream-ca-file /ca.pem": "trusted_ca: {filename: /ca.pem}",
		"--upstream http://a.example --upstream-http2":            "http2_protocol_options",
		"--listen [::1]:8443":                                     `address: "::1", port_value: 8443`,
		"--admin 127.0.0.1:9000":                                  "port_value: 9000",
		"--trusted-hops 2":                                        "xff_num_trusted_hops: 2",
		"--route health:/healthz=route.yaml":                      "match: {prefix: /healthz}",
		"--cors-origin https://app.example":                       `exact: "https://app.example"`,
		"--jwks keys.json --jwt-issuer me":                        "issuer: me",
		"--jwks https://id.example/keys --jwt-audience shop":      "sni: id.example",
		"--access-log /dev/stdout":                                "path: /dev/stdout",
		"--name edge":                                             "vm_id: edge",
		"--env LIMIT=9/s":                                         `LIMIT: "9/s"`,
		"--hold-headers":                                          "allow_on_headers_stop_iteration: true",
		"--failure-policy reload":                                 "failure_policy: FAIL_RELOAD",
		"--redis a:1,b:2 --redis-cluster":                         "name: envoy.clusters.redis",
		"--redis a:1 --redis-tls --redis-server-name cache":       "sni: cache",
		"--redis a:1 --redis-tls --redis-ca-file /ca.pem":         "trusted_ca: {filename: /ca.pem}",
		"--redis a:1 --redis-username u --redis-password-env P":   "auth_username: {inline_string: u}",
		"--webdis a:1 --webdis-authorization-env AUTH":            `"authorization": "${AUTH}"`,
	} {
		if out, _, err := runProxyCommand(t, "render envoy policy.yaml --wasm weir.wasm "+flags); !strings.Contains(out, want) {
			t.Errorf("%s: %v; no %q in:\n%s", flags, err, want, out)
		}
	}
}

func TestRenderWarnsOfClaimsThatNothingVerifies(t *testing.T) {
	inProxyFixture(t)
	for flags, want := range map[string]bool{"": true, "--jwks keys.json": false} {
		_, stderr, err := runProxyCommand(t, "render envoy policy.yaml --wasm weir.wasm "+flags)
		if warned := strings.Contains(stderr, "every request is anonymous"); err != nil || warned != want {
			t.Errorf("with flags %q: warned = %t, want %t (%v)", flags, warned, want, err)
		}
	}
}

func TestRenderWarnsOfASidecarUnderTheDefaultPrefix(t *testing.T) {
	own := tempFile(t, "p.yaml", "rules: []")
	named := tempFile(t, "p.yaml", "{store: {prefix: api}, rules: []}")
	t.Setenv("WEIR_PREFIX", "only-in-this-shell")
	const shipped, sidecar = "../../policies/simple.json", " --sidecar --namespace shop --selector app=api"
	for line, want := range map[string]string{
		"istio " + own + sidecar + " --redis a:1":                           `set "store": {"prefix": "NAME"}`,
		"istio " + shipped + sidecar + " --redis a:1":                       "add --env WEIR_PREFIX=NAME",
		"istio " + shipped + sidecar + " --redis a:1 --env WEIR_PREFIX=rl":  `the default prefix "rl"`,
		"wasmplugin " + own + sidecar + " --webdis w.shop.svc:7379":         "count each request twice",
		"istio " + shipped + sidecar + " --redis a:1 --env WEIR_PREFIX=api": "",
		"istio " + named + sidecar + " --redis a:1":                         "",
		"istio " + own + sidecar:                                            "",
		"istio " + own + " --redis a:1":                                     "",
	} {
		_, stderr, err := runProxyCommand(t, "render "+line+" --wasm /weir.wasm")
		if err != nil || !strings.Contains(stderr, want) || want == "" && stderr != "" {
			t.Errorf("%s: got %q and the error %v, want %q", line, stderr, err, want)
		}
	}
}

func TestRenderListsWhatTheProxyNeeds(t *testing.T) {
	policy := tempFile(t, "p.yaml", "{secret: '${PEPPER}', rules: [{name: api, limit: '${LIMIT:-5/m}', cost: '${COST:-1}'}]}")
	t.Setenv("PEPPER", "hunter2")
	t.Setenv("LIMIT", "9/m")
	for _, target := range []string{"envoy", "istio", "wasmplugin", "envoy-gateway"} {
		_, stderr, err := runProxyCommand(t, "render "+target+" "+policy+" --wasm https://example.com/w.wasm --sha256 "+strings.Repeat("0", 64))
		if err != nil || !strings.Contains(stderr, "the proxy needs the variable PEPPER;") || !strings.Contains(stderr, "the variable LIMIT is set here") ||
			strings.Contains(stderr, "COST") || strings.Contains(stderr, "hunter2") {
			t.Errorf("%s: %v; got:\n%s", target, err, stderr)
		}
	}
}

func TestRenderNotesWhatItsOutputCannotDo(t *testing.T) {
	inProxyFixture(t)
	t.Setenv("EXPORTS", "1/h")
	var (
		plain    = tempFile(t, "p.yaml", "rules: [{name: api, limit: 5/m}]")
		keyed    = tempFile(t, "p.yaml", "{jwt: {metadata_key: mine}, rules: [{name: api, key: 'claim:sub', limit: 5/m}]}")
		exempt   = tempFile(t, "p.yaml", "{exempt: [{when: {'Claim:role': admin}}], rules: []}")
		login    = tempFile(t, "p.yaml", "rules: [{name: api, key: 'body:email', limit: 5/m}]")
		large    = tempFile(t, "p.yaml", "rules: [{name: api, key: 'body:email', limit: 5/m, max_bytes: 2000000}]")
		variable = tempFile(t, "r.yaml", "rules: [{name: export, limit: '${EXPORTS}'}]")
		shared   = tempFile(t, "r.yaml", "rules: [{name: export, bucket: export, limit: 1/h}]")
	)
	for _, c := range []struct{ line, want, unwanted string }{
		{"envoy " + plain + " --redis a:1 --redis-password-env P", "needs the variable P, for Redis's password", "file"},
		{"envoy " + plain + " --route a:/a=" + variable, "needs the variable EXPORTS", "allowance"},
		{"istio " + plain + " --redis a:1 --redis-tls --redis-ca-file /ca.pem", "needs the file /ca.pem", "variable"},
		{"istio " + plain + " --webdis a:1 --webdis-authorization-env AUTH", "needs the variable AUTH", "restart"},
		{"istio " + plain + " --route export=" + variable, `add "bucket": "export"`, "restart"},
		{"istio " + plain + " --route export=" + shared, "export.MATCH", "allowance"},
		{"istio " + plain + " --route export.csv=" + variable + " --env EXPORTS=2/h", "allowance", "MATCH"},
		{"istio " + keyed, `Istio stores claims under "payload"`, "note"},
		{"istio policy.yaml --first", "warning: the policy reads claims, but Weir runs before", "CUSTOM"},
		{"istio " + large, "http2InitialStreamWindowSize", "weir-buffer"},
		{"wasmplugin " + large, "weir-buffer", "restart"},
		{"wasmplugin " + plain + " --route export=" + variable, "restart the pods", "warning"},
		{"trafficextension " + plain + " --gateway inner --webdis a:1", "if inner is a waypoint", "warning"},
		{"wasmplugin " + plain + " --first", "after the ext_authz", "claims"},
		{"envoy-gateway policy.yaml", "--jwt-provider", "ClientTrafficPolicy"},
		{"envoy-gateway " + exempt, "--jwt-provider", "ClientTrafficPolicy"},
		{"envoy-gateway policy.yaml --jwt-provider payload", "an EnvoyExtensionPolicy already", "warning"},
		{"envoy-gateway " + keyed, "an EnvoyExtensionPolicy already", "warning"},
		{"envoy-gateway " + login, "{connection: {bufferLimit: 65536}}", "warning"},
		{"envoy-gateway " + plain + " --first", "the EnvoyProxy weir-first", "warning"},
	} {
		_, stderr, err := runProxyCommand(t, "render "+c.line+" --wasm https://example.com/w.wasm --sha256 "+strings.Repeat("0", 64))
		if err != nil || !strings.Contains(stderr, c.want) || strings.Contains(stderr, c.unwanted) {
			t.Errorf("%s: %v; want %q and not %q in:\n%s", c.line, err, c.want, c.unwanted, stderr)
		}
	}
}

func TestRenderForKubernetesTakesItsFlags(t *testing.T) {
	inProxyFixture(t)
	for flags, want := range map[string]string{
		"istio --first":                      "operation: INSERT_FIRST",
		"wasmplugin --first":                 "phase: AUTHN",
		"envoy-gateway --first":              "{name: envoy.filters.http.wasm, before: envoy.filters.http.basic_auth}",
		"wasmplugin --pull-secret login":     "imagePullSecret: login",
		"envoy-gateway --pull-secret login":  "name: login}",
		"envoy-gateway --jwt-provider staff": "metadata_key: staff",
	} {
		if out, _, err := runProxyCommand(t, "render "+flags+" policy.yaml --wasm oci://example.com/weir:v1"); !strings.Contains(out, want) {
			t.Errorf("%s: %v; no %q in:\n%s", flags, err, want, out)
		}
	}
}

func TestRenderAndRunNameTheMistake(t *testing.T) {
	inProxyFixture(t)
	const envoy = "render envoy policy.yaml --wasm weir.wasm "
	for line, want := range map[string]string{
		"render policy.yaml --wasm weir.wasm":                       "want a target first",
		"render envoy":                                              "want one policy file",
		"render envoy policy.yaml":                                  "--wasm is required",
		"render envoy missing.yaml --wasm weir.wasm":                "missing.yaml",
		"render envoy faulty.yaml --wasm weir.wasm":                 "faulty.yaml:3:3: rules[0].limt: unknown field",
		"render envoy faulty.json --wasm weir.wasm --redis a:1":     "faulty.json:3:33: rules[0].ky: unknown field",
		envoy + "--env LIMIT":                                       "--env: want NAME=VALUE",
		envoy + "--env LIMIT=often":                                 "rules[0].limit",
		envoy + "--failure-policy never":                            "want open, closed or reload",
		envoy + "--redis-tls":                                       "redis: want an address",
		envoy + "--route route.yaml":                                "--route: want NAME=FILE",
		envoy + "--route a:/a=faulty.yaml":                          "rules[0].limt: unknown field",
		envoy + "--jwt-issuer me":                                   "need --jwks",
		"render wasmplugin policy.yaml --wasm /w.wasm --redis a:1":  "use the istio target",
		"render istio policy.yaml --wasm oci://a/b --pull-secret c": "only for a WasmPlugin",
		"run policy.yaml":                                           "name it with --wasm",
		"run policy.yaml --wasm missing.wasm":                       "missing.wasm",
	} {
		if out, _, err := runProxyCommand(t, line); err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("%s: got error %v and %d bytes of output, want an error with %q", line, err, len(out), want)
		}
	}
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

package render_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"weir/config"
	"weir/internal/render"
)

func withEnv(name, value string) func(*render.Weir) {
	return func(w *render.Weir) { w.Env = map[string]string{name: value} }
}

func TestTheVMsConfigurationChangesWithItsVariablesAlone(t *testing.T) {
	const policy = `"secret": "${A:-}", ` + rules
	vmOf := func(w *render.Weir) string {
		vm := parse(t, render.Envoy{Weir: w}).Get(plugin + ".vm_config")
		expect(t, vm, map[string]string{"vm_id": "weir"}) // The counts in shared data belong to it.
		return vm.Get("configuration.value").Str
	}
	seen := map[string]bool{}
	for i, w := range []*render.Weir{
		weir(rules), weir(policy), weir(`"secret": "${B:-}", ` + rules),
		weir(policy, withEnv("A", "")), weir(policy, withEnv("A", "1")), weir(policy, withEnv("A", "2")),
	} {
		if seen[vmOf(w)] {
			t.Errorf("set %d of variables would not start a new VM", i)
		}
		seen[vmOf(w)] = true
	}
	if !seen[vmOf(weir(`"secret": "${A:-}", "rules": []`))] {
		t.Error("a change of rules alone would start a new VM")
	}
}

func TestAWasmPluginsPolicyCarriesItsVariablesValues(t *testing.T) {
	host := map[string]string{"HOST": "theirs"}
	lookUp := func(env map[string]string) config.Env {
		return func(name string) (string, bool) {
			value, isSet := env[name]
			if !isSet {
				value, isSet = host[name]
			}
			return value, isSet
		}
	}
	for _, text := range []string{"${A}", "${A:-d}", "x${A}{y}${A}", "${UNSET:-${A:-d}}", "${A:-${HOST}}", "${A}${HOST}", "$${A} ${A}", "${AB:-{}}${A}"} {
		for _, value := range []string{"", "v", `"\`, "a$", "${HOST}", "$${", `{"a": {}}`, "a:-b", "é\n"} {
			quoted, err := json.Marshal(text)
			if err != nil {
				t.Fatal(err)
			}
			w := weir(`"secret": `+string(quoted)+`, `+rules, withEnv("A", value))
			w.LookupEnv = lookUp(nil)
			want, err := w.Compile()
			if err != nil {
				t.Fatal(err)
			}

			spec, env := parse(t, render.WasmPlugin{Weir: *w}).Get("spec"), map[string]string{}
			if kept := spec.Get(`vmConfig.env.#(name=="A")`); kept.Exists() != (value == "$${") { // Its brace has no pair.
				t.Errorf("with the value %q, vmConfig.env has %s", value, kept)
			} else if kept.Exists() {
				env["A"] = kept.Get("value").Str
			}
			got, err := config.Parse([]byte(spec.Get("pluginConfig").Raw), lookUp(env))
			if err != nil || got.Secret != want.Secret {
				t.Errorf("%s with A=%q: want %q from %s (%v)", text, value, want.Secret, spec.Get("pluginConfig.secret"), err)
			}
		}
	}
}

func TestInlinedValuesAreStillReadAsJSONAndReachRoutes(t *testing.T) {
	w := weir(`"rules": "${RULES}"`)
	w.Env = map[string]string{"RULES": `[{"name": "api", "limit": "5/m"}]`, "OFF": "true", "ELSEWHERE": "1"}
	target := render.WasmPlugin{Weir: *w, Routes: []render.Route{{Name: "a", Config: []byte(`{"disabled": "${OFF}"}`)}}}
	spec := parse(t, target).Get("spec")
	expect(t, spec, map[string]string{"vmConfig.env": `[{"name":"ELSEWHERE","value":"1"},{"name":"WEIR_POD_VARIABLES","value":"WEIR_SECRET"},{"name":"WEIR_SECRET","valueFrom":"HOST"}]`})
	if policy, err := config.Parse([]byte(spec.Get("pluginConfig").Raw), nil); err != nil || policy.Rules.Named("api") == nil {
		t.Errorf("want the rule api from %s (%v)", spec.Get("pluginConfig"), err)
	}
	if text, err := target.Render(); !bytes.Contains(text, []byte(`{"disabled": "${RENDERED_OFF:-true}"}`)) {
		t.Errorf("%v; the route lacks its value in:\n%s", err, text)
	}
}

func TestTheListOfAPodsVariablesNeverOutgrowsIstiosBound(t *testing.T) {
	target := render.WasmPlugin{Weir: *weir(`"rules": []`)}
	for _, letter := range "ABCDEFGHIJK" {
		target.PodEnv = append(target.PodEnv, strings.Repeat(string(letter), 200))
	}
	expect(t, parse(t, target).Get("spec"), map[string]string{"vmConfig.env.#": "12", "vmConfig.env.#.value": "[]"})
}

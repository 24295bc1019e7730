package cases

import (
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
)

func TestReloadKeepsWhatWasCounted(t *testing.T) {
	const (
		api     = `{"name": "api", "match": "/api", "limit": "3/h"}`
		lockout = `{"name": "lockout", "match": "/login", "key": "body:email", "limit": "3/h", "count": {"status": [401]}}`
	)
	prefix := harness.NewPrefix()
	policy := func(rules ...string) string {
		return harness.Anchored(t, `{"store": {"prefix": "`+prefix+`"}, "rules": [`+strings.Join(rules, ",")+`]}`)
	}
	before := policy(api, lockout, `{"name": "edited", "match": "/edited", "limit": "1/h"}`)
	after := policy(`{"name": "edited", "match": "/edited", "limit": "2/h"}`, `{"name": "new", "match": "/new", "limit": "1/h"}`, lockout, api)

	harness.Everywhere(t, harness.Setup{Policy: before}, func(t *testing.T, envoy *harness.Envoy) {
		guess := harness.Login("/login", "ana@example.com", "wrong")
		envoy.Expect(t, harness.Request{Path: "/api"}, 200, 200, 200, 429)
		envoy.Expect(t, harness.Request{Path: "/edited"}, 200, 429)
		envoy.Expect(t, guess, 401, 401, 401, 429)

		envoy.Reload(t, after)
		harness.Parallel(t, 10, harness.Request{Path: "/api"}, envoy).Want(t, harness.Tally{429: 10})
		envoy.Expect(t, guess, 429)
		envoy.Expect(t, harness.Request{Path: "/edited"}, 200, 429)
		envoy.Expect(t, harness.Request{Path: "/new"}, 200, 429)
	})
}

func TestANewModuleKeepsWhatWasCounted(t *testing.T) {
	setup := harness.Setup{Policy: `{"store": {"prefix": "` + harness.NewPrefix() + `"}, "rules": [
		{"name": "api", "limit": "3/h", "algorithm": "sliding_window"}
	]}`}
	harness.OnSharedData(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		envoy.Expect(t, harness.Request{}, 200, 200)
		envoy.Upgrade(t)
		envoy.Reload(t, strings.Replace(setup.Policy, "3/h", "4/h", 1))
		if envoy.Stat(t, "wasm.envoy.wasm.runtime.v8.created") == 0 {
			t.Error("Envoy kept its VMs")
		}
		harness.Parallel(t, 10, harness.Request{}, envoy).Want(t, harness.Tally{200: 2, 429: 8})
	})
}

const badPolicy = `{"rules": [{"name": "a", "limt": "3/h"}, {"name": "b", "limit": "3/fortnight", "key": "${UNSET}"}]}`

func wantPolicyErrors(t *testing.T, err error) {
	t.Helper()
	if err == nil {
		t.Fatal("Envoy took a bad policy")
	}
	for _, message := range []string{`rules[0].limt: unknown field, did you mean "limit"?`, "rules[1].limit: ", "rules[1].key: "} {
		if !strings.Contains(err.Error(), message) {
			t.Errorf("the log lacks %q:\n%v", message, err)
		}
	}
}

func TestABadPolicyLeavesTheOldOneInForce(t *testing.T) {
	setup := harness.Setup{Policy: `{"rules": [{"name": "kept", "limit": "2/h"}]}`}
	harness.OnSharedData(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		envoy.Expect(t, harness.Request{}, 200)
		wantPolicyErrors(t, envoy.TryReload(t, badPolicy))
		harness.Parallel(t, 10, harness.Request{}, envoy).Want(t, harness.Tally{200: 1, 429: 9})
	})
}

func TestABadPolicyStopsTheLoad(t *testing.T) {
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		t.Parallel()
		_, err := harness.TryStart(t, harness.Options{Policy: badPolicy, Version: version})
		wantPolicyErrors(t, err)
	})
}

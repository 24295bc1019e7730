package filter_test

import (
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestBadPolicyStopsThePluginAndNamesEveryFault(t *testing.T) {
	for _, c := range []struct {
		name, policy string
		want         []string
	}{
		{"misspelt field", `{"rules": [{"name": "a", "limit": "1/m"}, {"name": "b", "limt": "1/m"}]}`,
			[]string{`rules[1].limt: unknown field, did you mean "limit"?`}},
		{"several faults", `{"hash": "some", "rules": [{"name": "a", "limit": "0/m"}, {"name": "a", "limit": "1/m", "key": "nose"}]}`,
			[]string{"hash:", "rules[0].limit:", "rules[1].name:", "rules[1].key:"}},
		{"repeated field", `{"rules": [{"name": "a", "limit": "1/m", "limit": "2/m"}]}`, []string{"rules[0].limit:"}},
		{"no rules", `{}`, []string{"rules"}},
		{"no name", `{"rules": [{"limit": "1/m"}]}`, []string{"rules[0]", "name"}},
		{"unset variable", `{"rules": [{"name": "a", "limit": "${LIMIT}"}]}`, []string{"rules[0].limit:", "LIMIT"}},
		{"bad expression", `{"rules": [{"name": "a", "limit": "1/m", "match": "~^(/a"}]}`, []string{"rules[0].match"}},
		{"bucket with two windows", `{"rules": [{"name": "a", "bucket": "b", "limit": "1/m"}, {"name": "c", "bucket": "b", "limit": "1/h"}]}`,
			[]string{"rules[1]"}},
		{"bucket with two algorithms", `{"rules": [{"name": "a", "bucket": "b", "limit": "1/m"},
			{"name": "c", "bucket": "b", "limit": "1/m", "algorithm": "sliding_log"}]}`, []string{"rules[1]"}},
		{"not JSON", `rules: []`, []string{"line 1, column 1"}},
		{"no configuration", ``, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := wasmhost.Load(t, c.policy)
			if err == nil {
				t.Fatal("the plugin started")
			}
			for _, want := range c.want {
				if !strings.Contains(err.Error(), want) {
					t.Errorf("want %q in: %v", want, err)
				}
			}
		})
	}
}

func TestSchemaAndDescriptionAreAllowed(t *testing.T) {
	start(t, `{"$schema": "policy.schema.json", "description": "d",
		"rules": [{"name": "r", "description": "d", "limit": "2/m"}]}`).Limit(2, root)
}

func TestVariablesReadTheEnvironment(t *testing.T) {
	const fields = `"limit": "${COUNT:-2}/${WINDOW:-1m}", "algorithm": "sliding_log", "enabled": "${ON:-true}",
		"cost": "${COST:-1}", "match": "${MATCH:-*}", "routes": "${ROUTES:-{\"/users/{id}\": 5}}"`
	t.Run("defaults, whose braces nest", func(t *testing.T) {
		p := startRule(t, fields)
		p.Limit(2, root).WantRetryAfter(60)
		p.Limit(5, get("/users/7"))
	})
	t.Run("parts of a text", func(t *testing.T) {
		startRule(t, fields, wasmhost.Env("COUNT", "4"), wasmhost.Env("WINDOW", "1h")).Limit(4, root).WantRetryAfter(3600)
	})
	t.Run("number", func(t *testing.T) { startRule(t, fields, wasmhost.Env("COST", "2")).Limit(1, root) })
	t.Run("boolean", func(t *testing.T) { startRule(t, fields, wasmhost.Env("ON", "false")).Pass(5, root).WantNoQuota() })
	t.Run("object", func(t *testing.T) { startRule(t, fields, wasmhost.Env("ROUTES", `{"/a": 7}`)).Limit(7, get("/a")) })
	t.Run("list", func(t *testing.T) {
		p := startRule(t, fields, wasmhost.Env("MATCH", `["/a", "/b"]`))
		p.Limit(2, get("/b"))
		p.Pass(1, get("/c")).WantNoQuota()
	})
}

func TestVariableStaysText(t *testing.T) {
	const text = `a", "b": "${OTHER}`
	start(t, `{"rules": [{"name": "r", "limit": "1/m"}], "responses": [{"body": {"note": "${NOTE}"}}]}`, wasmhost.Env("NOTE", text)).
		Limit(1, root).WantJSON(`{"note": "a\", \"b\": \"${OTHER}"}`)
}

func TestLocalStoreIgnoresTheFieldsOfOthers(t *testing.T) {
	start(t, `{"store": {"type": "local", "cluster": "c", "timeout": "50ms", "authorization": "Basic eDp5"},
		"rules": [{"name": "r", "limit": "2/m"}]}`).Limit(2, root)
}

func TestReloadKeepsCounts(t *testing.T) {
	p := startRules(t, `{"name": "a", "match": "/a", "limit": "3/m"}, {"name": "b", "match": "/b", "limit": "3/m"}`, wasmhost.Workers(2))
	p.Limit(3, get("/a"))
	p.Reload(`{"rules": [{"name": "new", "match": "/c", "limit": "1/s"}, {"name": "b", "match": "/b", "limit": "9/h"},
		{"name": "a", "match": "/a", "limit": "3/m"}]}`)
	p.Refuse(get("/a"))
	p.Limit(9, get("/b"))
}

func TestChangedCountActsAtOnce(t *testing.T) {
	for _, algorithm := range []string{"sliding_window", "sliding_log", "fixed_window", "anchored_window"} {
		t.Run(algorithm, func(t *testing.T) {
			policy := func(limit string) string {
				return `{"rules": [{"name": "r", "limit": "` + limit + `", "algorithm": "` + algorithm + `"}]}`
			}
			p := start(t, policy("3/m"))
			p.Limit(3, root)
			p.Reload(policy("10/m"))
			p.Pass(2, root).WantQuota(10, 5)
			p.Reload(policy("4/m"))
			p.Refuse(root).WantQuota(4, 0)
		})
	}
}

func TestStateBelongsToPrefixNameAlgorithmAndWindow(t *testing.T) {
	p := startRule(t, `"limit": "2/m"`)
	p.Limit(2, root)
	for _, policy := range []string{
		`{"rules": [{"name": "renamed", "limit": "2/m"}]}`,
		`{"rules": [{"name": "r", "limit": "2/h"}]}`,
		`{"rules": [{"name": "r", "limit": "2/m", "algorithm": "fixed_window"}]}`,
		`{"store": {"prefix": "other"}, "rules": [{"name": "r", "limit": "2/m"}]}`,
	} {
		p.Reload(policy)
		p.Limit(2, root)
	}
	p.Reload(`{"rules": [{"name": "r", "limit": "2/60s"}]}`)
	p.Refuse(root)
}

func TestPluginsWithOtherNamesCountApartUnlessTheyShareAPrefix(t *testing.T) {
	const own = `{"rules": [{"name": "r", "limit": "2/m"}]}`
	const common = `{"store": {"prefix": "common"}, "rules": [{"name": "r", "limit": "2/m"}]}`
	p := start(t, own)
	p.Limit(2, root)
	p.ReloadAs("second", own)
	p.Limit(2, root)
	p.ReloadAs("third", common)
	p.Limit(2, root)
	p.ReloadAs("fourth", common)
	p.Refuse(root)
}

func TestStreamsSettleAfterTheirPolicyIsReplaced(t *testing.T) {
	const policy = `{"rules": [` + lockoutRule + `, {"name": "slots", "limit": 1, "algorithm": "concurrency"}]}`
	p := start(t, policy)
	p.Pass(2, badLogin(ana))
	open := p.Send(goodLogin(ana)).WantInFlight()
	p.Reload(policy + " ")
	p.Refuse(root)
	open.Answer().WantPassed()
	p.Limit(3, badLogin(ana))
}

func TestReloadLosesNoMetricOrLogCount(t *testing.T) {
	p := startRule(t, `"limit": "2/m"`)
	p.Pass(2, root)
	for range 5 {
		p.Refuse(root)
	}
	p.Reload(`{"rules": [{"name": "r", "limit": "3/m"}]}`)
	p.Advance(time.Minute)
	wantDecisions(t, p, "r", "allowed", 2)
	wantDecisions(t, p, "r", "refused", 5)
	if got := sumOfCounts(p.Events("refused")); got != 5 {
		t.Errorf("the log counts %d refusals, want 5", got)
	}
}

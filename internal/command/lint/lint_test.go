package lint

import (
	"strings"
	"testing"

	"weir/internal/command/policyfile"
)

// warningsOf takes a policy in YAML.
func warningsOf(t *testing.T, policy string) []Warning {
	t.Helper()
	file, err := policyfile.Decode("p.yaml", []byte(policy))
	if err != nil {
		t.Fatal(policy, err)
	}
	parsed, err := file.Parse(func(string) (string, bool) { return "", false })
	if err != nil {
		t.Fatal(policy, err)
	}
	return Policy(parsed, file.JSON)
}

// wantWarning gives a rule its fields, with a limit by address behind it. It wants one warning with the text, or none if that is empty.
func wantWarning(t *testing.T, fields, text string) {
	t.Helper()
	got := warningsOf(t, "rules: [{name: r, limit: 5/m, "+fields+"}, {name: by_address, limit: 9/s}]")
	if text == "" && len(got) > 0 || text != "" && (len(got) != 1 || !strings.Contains(got[0].Message, text)) {
		t.Errorf("%s\n got %v\nwant %q", fields, got, text)
	}
}

func TestWarnings(t *testing.T) {
	const byKey = `{name: k, match: POST /api/a, key: "header:k", limit: 1/s}`
	const lockout = `{name: l, limit: 1/m, count: {status: 401}`
	for policy, want := range map[string]string{
		`rules: [{name: a, group: g, limit: 1/s}, {name: b, group: g, match: /b, limit: 1/s}]`:                                         "rules[1].group",
		`rules: [{name: a, group: g, match: /a/, limit: 1/s}, {name: b, group: g, match: "GET /a/{id}", limit: 1/s}]`:                  "rules[1].group",
		`rules: [{name: a, group: g, match: "*/auth/*", limit: 1/s}, {name: b, group: g, match: /v1/auth/x, limit: 1/s}]`:              "rules[1].group",
		`rules: [{name: a, group: g, match: /b, limit: 1/s}, {name: b, group: g, limit: 1/s}]`:                                         "",
		`rules: [{name: a, group: g, match: GET /a/, limit: 1/s}, {name: b, group: g, match: /a/b, limit: 1/s}]`:                       "",
		`rules: [{name: a, group: g, key: "claim:sub", limit: 1/s}, {name: b, group: g, limit: 1/s}]`:                                  "",
		`rules: [{name: a, group: g, when: {host: a}, limit: 1/s}, {name: b, group: g, when: {host: b}, limit: 1/s}]`:                  "",
		`rules: [{name: a, group: g, when: {host: a}, limit: 1/s}, {name: b, group: g, when: {host: a, method: PUT}, limit: 1/s}]`:     "rules[1].group",
		`{exempt: /a/, rules: [{name: a, match: /a/b, limit: 1/s}, {name: b, match: [/a/b, /ab], limit: 1/s}, {name: c, limit: 1/s}]}`: "rules[0].match",
		`rules: [{name: a, match: /a/b, except: /a/*, limit: 1/s}]`:                                                                    "rules[0].except",
		`rules: [{name: a, when: {host: '${HOSTS:-[]}'}, limit: 1/s}]`:                                                                 "rules[0].when",
		`rules: [{name: a, when: {host: a}, unless: {host: A}, limit: 1/s}]`:                                                           "rules[0].unless",
		`rules: [{name: a, key: "ip|claim:sub", limit: 1/s}]`:                                                                          "rules[0].key",
		`rules: [{name: a, cost: 2, limit: 9/s, algorithm: leaky_bucket}]`:                                                             "rules[0].cost",
		`rules: [{name: a, limit_from: "query:limit"}]`:                                                                                "rules[0].limit_from",

		`rules: [` + byKey + `]`: "rules[0].key",
		`rules: [` + byKey + `, {name: ip, match: /api/, limit: 9/s}]`:   "",
		`rules: [` + byKey + `, {name: ip, match: /web/, limit: 9/s}]`:   "rules[0].key",
		`rules: [` + byKey + `, {name: ip, except: /api/, limit: 9/s}]`:  "rules[0].key",
		`rules: [` + byKey + `, {name: ip, action: shadow, limit: 9/s}]`: "rules[0].key",

		`rules: [` + lockout + `}]`:                                                    "",
		`{store: {type: redis}, rules: [` + lockout + `}]}`:                            "",
		`{store: {type: redis}, rules: [` + lockout + `, on_store_error: local}]}`:     "",
		`{store: {type: redis}, hash: all, rules: [{name: a, limit: 1/s}]}`:            "secret",
		`{store: {type: redis}, hash: all, secret: s, rules: [{name: a, limit: 1/s}]}`: "",
	} {
		var got []string
		for _, warning := range warningsOf(t, policy) {
			got = append(got, warning.Path)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s\ngot warnings at %q, want %q", policy, got, want)
		}
	}
}

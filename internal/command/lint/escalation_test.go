package lint

import (
	"strings"
	"testing"
)

func TestEscalationWarnings(t *testing.T) {
	for _, c := range []struct{ own, other, want string }{
		{"block: [1m, 1h, 1d]", "", ""},
		{"block: [1m, 1d]", "", "forgotten during the block of 1d"},
		{"block: 1d, block_memory: 2d", "", ""},
		{"block: 1m, match: /a/b", "match: /a/", ""},
		{"block: 1m, match: /a/", "match: /a/b", "does not match all"},
		{"block: 1m, match: [/a/b, /c]", "except: /a/", "does not match all"},
		{"block: 1m, match: /a, group: g", "group: g", "only one rule of a group"},
	} {
		got := warningsOf(t, "rules: [{name: r, limit: 1/m, escalate: {to: ban, breaches: 3}, "+c.own+"}, {name: ban, limit: unlimited, block: 9d, "+c.other+"}]")
		if c.want == "" && len(got) > 0 || c.want != "" && (len(got) != 1 || got[0].Path != "rules[0].escalate" || !strings.Contains(got[0].Message, c.want)) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestLogFieldWarnings(t *testing.T) {
	for policy, want := range map[string]string{
		`{rules: [], log: {fields: {user: "claim:$.user.id"}}}`:                   "log.fields.user",
		`{rules: [], store: {type: redis}, log: {fields: {api: "header:x-key"}}}`: "secret",
	} {
		if got := warningsOf(t, policy); len(got) != 1 || got[0].Path != want {
			t.Errorf("%s: got %v, want a warning at %s", policy, got, want)
		}
	}
}

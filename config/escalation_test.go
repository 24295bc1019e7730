package config_test

import (
	"strings"
	"testing"

	"weir/config"
)

func TestErrorsOfEscalationsLogsAndFinalRefusals(t *testing.T) {
	escalating := func(escalate, other string) string {
		return `{"rules": [{"name": "r", "limit": "1/m", "block": "1m", "escalate": ` + escalate + `}, {"name": "ban", "limit": "unlimited"` + other + `}]}`
	}
	logging := func(log string) string { return `{"rules": [], "log": ` + log + `}` }
	for _, c := range []struct{ text, want string }{
		{escalating(`{"to": "bann"}`, `, "block": "1d"`), `rules[0].escalate: no rule is named "bann", did you mean "ban"?`},
		{escalating(`{"to": "r"}`, ""), `rules[0].escalate: a rule cannot escalate to itself`},
		{escalating(`{"to": "ban"}`, ""), `rules[0].escalate: "ban" needs "block"`},
		{escalating(`{"to": "ban"}`, `, "block": "1d", "key": "body:email"`), `rules[0].escalate: "ban" reads the body`},
		{escalating(`{"to": "ban", "breaches": 0}`, `, "block": "1d"`), `rules[0].escalate.breaches: `},
		{escalating(`{}`, ""), `rules[0].escalate.to: required`},
		{withRule(`"limit": "1/m", "escalate": {"to": "r"}`), `rules[0].escalate: needs "block"`},

		{withRule(`"limit": "1/m", "count_refused": "mine"`), `rules[0].count_refused: want true or false, or "own"`},
		{withRule(`"limit": "1/m", "count_refused": "own", "block": "1m"`), `rules[0].count_refused: "own" is for a plain limit, and cannot go with "block"`},

		{logging(`{"request_id": "x id"}`), `log.request_id: want the name of a header`},
		{logging(`{"fields": {"event": "ip"}}`), `log.fields.event: Weir writes the field "event" itself`},
		{logging(`{"fields": {"a\"b": "ip"}}`), `want a name of 1 to 64 letters`},
		{logging(`{"fields": {"who": "body:email"}}`), `log.fields.who: a log field cannot read body:email`},
		{logging(`{"fields": {"who": "claims:sub"}}`), `log.fields.who: `},
		{logging(`{"fields": {"who": ""}}`), `log.fields.who: `},

		{`{"rules": [], "responses": {"retry": false}}`, `responses.retry: false needs a "body" of its own`},
	} {
		if _, err := config.Parse([]byte(c.text), variables); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s\n got %v\nwant %s", c.text, err, c.want)
		}
	}
}

func TestCountRefusedComesFromAVariable(t *testing.T) {
	for value, want := range map[string][2]bool{"false": {false, false}, "true": {true, false}, "own": {true, true}} {
		rule := mustLoad(t, withRule(`"limit": "1/m", "count_refused": "${UNSET:-`+value+`}"`)).Rules.All[0]
		if got := [2]bool{rule.CountRefused, rule.OwnRefusalsOnly}; got != want {
			t.Errorf("%s: got %v, want %v", value, got, want)
		}
	}
}

func TestRoutesRuleEscalatesToThePolicys(t *testing.T) {
	policy := mustLoad(t, withRule(`"limit": "unlimited", "block": "1d"`))
	if _, err := policy.ParseRoute([]byte(`{"rules": [{"name": "upload", "limit": "1/m", "block": "1m", "escalate": {"to": "r"}}]}`)); err != nil {
		t.Error(err)
	}
}

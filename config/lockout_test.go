package config_test

import (
	"strings"
	"testing"

	"weir/config"
)

func TestAVariableMayLeaveAConditionOnTheRequestEmpty(t *testing.T) {
	rule := mustLoad(t, withRule(`"limit": "5/m", "when": "${UNSET:-{}}", "unless": {"ip": "${UNSET:-[]}"}`)).Rules.All[0]
	if len(rule.When) != 0 || !rule.Unless[0].AcceptsNothing() {
		t.Errorf("got %v and %v", rule.When, rule.Unless)
	}
}

func TestErrorsInSourcesAndLockouts(t *testing.T) {
	rule := func(fields string) string {
		return `{"secret": "s", "rules": [{"name": "r", "limit": "5/m", ` + fields + `}]}`
	}
	named := func(sources string) string {
		return `{"sources": {` + sources + `}, "rules": [{"name": "r", "limit": "5/m", "key": "acount"}]}`
	}
	const login = `"key": "body:email", "count": {"status": 401}, "reset": {"status": 200}, "devices": {}`
	for text, want := range map[string]string{
		rule(`"key": "network:33/48"`):                                        "want prefix lengths",
		rule(`"key": "network:16"`):                                           "want prefix lengths",
		rule(`"key": "bearer:x"`):                                             "takes no name",
		rule(`"key": "graphql:login"`):                                        "want graphql:FIELD.ARGUMENT",
		rule(`"key": "graphql:a.b-c"`):                                        "want graphql:FIELD.ARGUMENT",
		rule(`"max_bytes": 10`):                                               "the rule reads no body",
		rule(`"reserve": false`):                                              `needs "count"`,
		rule(`"when": {"host": {}}`):                                          `want either "like" or "regex"`,
		rule(`"when": {"host": {"regex": "("}}`):                              "missing closing )",
		rule(`"when": {"host": {"like": 1}}`):                                 "when.host.like",
		rule(`"count": {"json": {"errors[0]": "*"}}`):                         "want names joined by dots",
		rule(`"count": {"json": {}}`):                                         "rules[0].count.json: the condition is empty",
		rule(`"count": {"status": 200, "json": {}}`):                          "rules[0].count.json: the condition is empty",
		rule(`"count": {"status": 200, "json": "${UNSET:-{}}"}`):              "rules[0].count.json: the condition is empty",
		rule(`"reset": [{"status": 302, "header": {}}]`):                      "rules[0].reset[0].header: the condition is empty",
		rule(`"block": "1h", "block_on": {"status": 200, "json": {"a": []}}`): "rules[0].block_on.json.a: the list is empty",
		rule(`"count": {"header": {"a": []}}`):                                "rules[0].count.header.a: the list is empty",
		rule(`"when": {}`):                                                    "rules[0].when: the condition is empty",
		rule(`"unless": {"ip": []}`):                                          "rules[0].unless.ip: the list is empty",
		`{"rules": [], "exempt": {"match": "/a", "when": {}}}`:                "exempt.when: the condition is empty",
		rule(`"count": []`):                                                   "rules[0].count: the list is empty",
		rule(`"count": {}`):                                                   `rules[0].count: want "status"`,
		rule(`"count": [{"status": 401}, {"description": "x"}]`):              `rules[0].count[1]: want "status"`,
		rule(`"routes": {"/a": ["deny", "1/m"]}`):                             "deny",
		rule(`"key": "basic", "devices": {}`):                                 `needs "count" and "reset"`,
		rule(strings.Replace(login, "body:email", "ip", 1)):                   "needs an account",
		rule(strings.Replace(login, "{}", `{"cookie": "a;b"}`, 1)):            "a cookie name",
		rule(strings.Replace(login, "{}", `{"for": "401d"}`, 1)):              "devices.for",
		rule(strings.Replace(login, `"status": 200`, `"text": "ok"`, 1)):      `needs a "reset" that the status and the headers decide`,
		rule(strings.Replace(login, `"status": 401`, `"text": "bad"`, 1)):     `needs a "count" and a "block_on" that`,
		rule(login + `}, {"name": "s", "limit": "5/m", ` + login):             `rules[1].devices: "r" sets the cookie weir_device too`,
		withRule(`"limit": "5/m", ` + login):                                  `needs the policy's "secret"`,

		named(`"account": {"from": "basic"}`):                  `did you mean "account"?`,
		named(`"ip": {"from": "basic"}`):                       "a name of Weir's own",
		named(`"device": {"from": "basic"}`):                   "a name of Weir's own",
		named(`"a b": {"from": "basic"}`):                      "want a name of",
		named(`"a": {}`):                                       "sources.a",
		named(`"a": {"from": "basic"}, "b": {"from": "a"}`):    `sources.b.from: unknown source "a"`,
		named(`"a": {"from": "basic", "capture": "x+"}`):       "want a group",
		named(`"a": {"from": "basic", "fold": ["plus_tags"]}`): "plus_tag",
	} {
		if _, err := config.Parse([]byte(text), variables); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

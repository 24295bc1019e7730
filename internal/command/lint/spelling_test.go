package lint

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"
)

func TestSyntaxInASourcesName(t *testing.T) {
	for want, keys := range map[string][]string{
		`write ["body:email", "ip"]`: {
			"body:email,ip", "body:email, ip", "body:email+ip", "body:email;ip", "body:email && ip", "body:email ip",
			"body:email and ip", "body:email:ip", "body:email/ip",
		},
		`write ["header:x-key", "ip"]`:     {"header:x-key+ip"},
		`write ["claim:sub", "claim:org"]`: {"claim:sub,claim:org", "claim:sub claim:org", "claim:sub,org"},
		`write "claim:sub|ip"`:             {"claim:sub or ip"},
		`"body:email"`:                     {"body:$.email", "body:$..email", "body:$['email']", "body:.email", "body:/email", "body:{{email}}", `body:"email"`, "body:$email", "body:$.email|ip"},
		`"body:user.email"`:                {"body:$.user.email", "body:/user/email", "body:user/email", "body:user->email", "body:user[*].email", "body:user['email']", "body:@.user.email"},
		`"claim:realm.roles"`:              {"claim:$.realm.roles", "claim:realm[roles]", "claim:realm.roles[0]"},
		`"claim:https://example.com/role"`: {"claim:$['https://example.com/role']"},
		`"metadata:authz:id"`:              {"metadata:authz:$.id"},
		`* is no wildcard`:                 {"header:x-*", "body:user*"},
		"": {
			"body:user.email", "body:user[email]", "body:users[0].email", "body:User Name", "body:ctl00$Main$User", "body:form:username", "body:client.ip",
			"claim:https://example.com/ip", "claim:cognito:username", "claim:custom:ip", "claim:kubernetes.io/serviceaccount/namespace",
			"query:$filter", "query:page[size]", "cookie:.AspNetCore.Session", "header:x-real-ip", "header::authority", "metadata:envoy.filters.http.ext_authz:ip",
		},
	} {
		for _, key := range keys {
			wantWarning(t, fmt.Sprintf("key: %q", key), want)
		}
	}
}

func TestOtherRoutersSyntaxInAPattern(t *testing.T) {
	for want, patterns := range map[string][]string{
		`write "/users/{id}"`:           {"/users/:id", "/users/<id>", "/users/<int:id>", "/users/[id]", "/users/$id", "/users/%d", `/users/:id(\d+)`},
		`write "GET /a/{x}/b/{y}"`:      {"GET /a/:x/b/:y"},
		`write "/api/*"`:                {"/api/.*", "/api/.+", "/api/[...slug]", "/api/{rest...}", "/api/:path*", "/api/<path:rest>", "/api/..."},
		`write {name} for a whole`:      {"/files/:name.json", "/login(.:format)", "/user-<id>"},
		`matches any segment`:           {"/users/{id:[0-9]+}", "/{login,signup}"},
		`"~^/users/[0-9]+$"`:            {"/users/[0-9]+", "/users/[0-9]+$"},
		`"POST ~^/(login|signup)$"`:     {"POST /(login|signup)"},
		`starts with ~`:                 {`/v\d/a`, "/login$", "/api.*", "/a/.+/b", `*\.png`, "/(a|/b)"},
		`["POST /login", "POST /join"]`: {"POST /login,/join", "POST /login|/join"},
		`matches no path`:               {"~ ^/api", `~/^\/api/`, "~^api/", "~^POST /login"},
		`query:NAME`:                    {`~^/search\?q=`},
		`write POST`:                    {"POTS /login", "pst /login", "GET,POSTT /login"},
		`write DELETE`:                  {"DELTE /a"},
		`name none`:                     {"ANY /a", "ALL /a"},
		`write GET, POST`:               {"CREATE /a", "GET_POST /a"},
		"": {
			"/", "*", "/api/*", "*.png", "*.*", "*/auth/*", "/report*", "/users/{id}", "/v1/users:batchGet", "/odata/$batch", "/Products(1)", "/c++/",
			"/.well-known/", "/favicon.*", "/@me", "/~ana/", "/a%20b", "/pkg.Service/Method", "/map/1,2", "PROPFIND,PURGE,QUERY /a",
			"~^/v[0-9]+/(a|b)$", `~\.png$`, "~(?i)^/api/?$", "~^(/a|/b)", "~^/a|^/b",
		},
	} {
		for _, pattern := range patterns {
			wantWarning(t, fmt.Sprintf("match: %q", pattern), want)
		}
	}
}

func TestSyntaxInAConditionsValue(t *testing.T) {
	for want, conditions := range map[string][][2]string{
		`write ["free", "trial"]`: {
			{"claim:plan", "free|trial"}, {"claim:plan", "free,trial"}, {"claim:plan", "free, trial"}, {"claim:plan", "free;trial"}, {"claim:sub", "free|trial"},
			{"claim:plan", "free or trial"}, {"claim:plan", "^(free|trial)$"}, {"claim:plan", "{free,trial}"}, {"header:x-plan", "[free, trial]"},
		},
		`write ["GET", "POST"]`: {{"method", "GET,POST"}, {"method", "GET POST"}, {"method", "GET/POST"}},
		`list each value`:       {{"claim:level", ">=3"}},
		`write a pattern as {"like"`: {
			{"host", "*.example.com"}, {"host", ".example.com"}, {"host", "api-?.example.com"}, {"host", `~^api\.`}, {"header:user-agent", "*bot*"},
			{"header:user-agent", "curl/*"}, {"claim:email", ".+@example.com"}, {"body:email", "*@example.com"}, {"claim:tier", "tier[1-3]"},
		},
		`write "free", and move`: {{"claim:plan", "!free"}, {"claim:plan", "!= free"}},
		`"match" or "except"`:    {{"path", "/api/*"}, {"path", "/users/{id}"}},
		`write POST`:             {{"method", "POTS"}},
		`write the name alone`:   {{"host", "https://example.com"}},
		"": {
			{"host", "*"}, {"host", "Example.com:8443"}, {"host", "[::1]"}, {"method", "post"}, {"ip", "10.0.0.0/8"}, {"path", "/a"},
			{"claim:sub", "auth0|5f7c8ec7c33c6c004bbafe82"}, {"claim:sub", "google-oauth2|1034"}, {"claim:scope", "read write"}, {"claim:org", "Acme, Inc."},
			{"principal", "CN=api,O=Acme"}, {"principal", "spiffe://cluster.local/ns/a/sa/b"}, {"body:email", "ana+x@example.com"},
			{"header:accept", "*/*"}, {"header:accept", "text/html, image/*"}, {"header:accept-encoding", "gzip, br"}, {"header:content-type", "text/plain; charset=utf-8"},
			{"header:user-agent", "Mozilla/5.0 (X11; Linux) AppleWebKit/537.36 (KHTML, like Gecko)"},
		},
	} {
		for _, c := range conditions {
			wantWarning(t, fmt.Sprintf("when: {%q: %q}", c[0], c[1]), want)
		}
	}
}

func TestOverridesThatDoSomethingElse(t *testing.T) {
	for want, overrides := range map[string][]string{
		"an override of its own":      {`"claim:org", values: {"foo*": 9}`, `"claim:org", values: {"a|b": 9}`, `"header:x-key", values: {"a, b": 9}`, `host, values: {"*.a.test": 9}`},
		`the rule's own "limit"`:      {`"claim:org", values: {"*": 9}`},
		"write a range as":            {`ip, values: {"10.0.0.*": 9}`, `ip, values: {"10.0.0.0/33": 9}`},
		"is not one value of network": {`network, values: {10.0.0.0/8: 9}`, `network, values: {office: 9}`},
		"makes the caller unlimited": {
			`"claim:org", values: {a: 0/1m}`, `"claim:org", values: {a: 0}`, `"claim:org", values: {a: [0/s, 0/d]}`,
			`"claim:org", values: {a: "0/s,00 per day"}`, `"claim:org", values: '${LIMITS:-{"a": "0/m"}}'`,
		},
		"": {
			`"claim:org", values: {a: [0/s, 9/m], b: unlimited}`, `"claim:sub", values: {"auth0|abc": 9}`,
			`ip, values: {192.0.2.1: 9, 192.0.2.2/32: 9, "2001:db8::/64": 9}`,
			`ip, values: {10.0.0.0/8: deny, "2001:db8::/32": 9}`, `network, values: {10.1.2.0/24: 9}`,
		},
	} {
		for _, override := range overrides {
			wantWarning(t, "override: {by: "+override+"}", want)
		}
	}
}

func TestSpellingIsCheckedInEveryPlace(t *testing.T) {
	var got []string
	for _, warning := range warningsOf(t, `
exempt: [/ok, "/a/:id", {match: POTS /a, when: {host: "*.a"}}]
rules:
- {name: off, enabled: false, limit: 1/s}
- name: r
  limit: 1/s
  match: ${MATCH:-/e/:id}
  except: [/b, "/b/:id"]
  routes: [{"/c/:id": 1}]
  when: {"claim:$.a": x}
  unless: {host: [a, "b,c"]}
  key: [ip, "claim:a,b"]
  cost: claim:$.cost
  limit_from: claim:$.limit
  override: {by: "claim:$.org", values: {"a*": 1}}
  count: {header: {location: "/a*|/b*"}}
responses: {match: "/d/:id"}`) {
		got = append(got, warning.Path)
	}
	want := []string{
		"exempt[1]", "exempt[2].match", "exempt[2].when.host", "rules[1].match", "rules[1].except[1]", `rules[1].routes[0]["/c/:id"]`,
		`rules[1].when["claim:$.a"]`, "rules[1].unless.host[1]", "rules[1].key[1]", "rules[1].cost", "rules[1].limit_from", "rules[1].override.by",
		`rules[1].override.values["a*"]`, "rules[1].count.header.location", "responses.match",
	}
	if !slices.Equal(got, want) {
		t.Errorf(" got %q\nwant %q", got, want)
	}
}

func TestTheManualsTableOfMistakes(t *testing.T) {
	page, err := os.ReadFile("../../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := regexp.MustCompile("(?m)^\\| `(key|match|when|override)` \\| `(.+)` \\| `(.+)` \\|$").FindAllStringSubmatch(string(page), -1)
	if len(rows) == 0 {
		t.Fatal("no table was found")
	}
	for _, row := range rows {
		field, written, fixed := row[1], row[2], row[3]
		wantWarning(t, field+": "+written, "; ")
		wantWarning(t, field+": "+fixed, "")
	}
}

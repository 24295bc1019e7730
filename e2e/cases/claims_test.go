package cases

import (
	"maps"
	"testing"

	"weir/e2e/harness"
)

const claimsPolicy = `{"rules": [
	{"name": "subject", "match": "/subject", "key": "claim:sub|ip", "limit": "2/h"},
	{"name": "text",    "match": "/text",    "when": {"claim:plan": "pro"}, "limit": "1/h"},
	{"name": "eight",   "match": "/eight",   "when": {"claim:eight": "12345678"}, "limit": "1/h"},
	{"name": "list",    "match": "/list",    "when": {"claim:roles": "admin"}, "limit": "1/h"},
	{"name": "numbers", "match": "/numbers", "when": {"claim:teams": "12"}, "limit": "1/h"},
	{"name": "number",  "match": "/number",  "when": {"claim:uid": "4200000001"}, "limit": "1/h"},
	{"name": "boolean", "match": "/boolean", "when": {"claim:staff": "true"}, "limit": "1/h"},
	{"name": "nested",  "match": "/nested",  "when": {"claim:org.unit.id": "u1"}, "limit": "1/h"},
	{"name": "deep",    "match": "/deep",    "when": {"claim:org.groups": "ops"}, "limit": "1/h"},
	{"name": "dotted",  "match": "/dotted",  "when": {"claim:https://example.com/tier": "gold"}, "limit": "1/h"},
	{"name": "both",    "match": "/both",    "when": {"claim:https://example.com/app.id": "a1"}, "limit": "1/h"}
]}`

func TestClaimsOfEveryType(t *testing.T) {
	fitting := harness.Claims{
		"plan": "pro", "eight": "12345678", "roles": []string{"reader", "admin"}, "teams": []int{7, 12}, "uid": 4200000001, "staff": true,
		"org":                      map[string]any{"unit": map[string]string{"id": "u1"}, "groups": []string{"dev", "ops"}},
		"https://example.com/tier": "gold", "https://example.com/app": map[string]string{"id": "a1"},
	}
	withNull := maps.Clone(fitting)
	withNull["middle_name"] = nil
	other := harness.Claims{
		"plan": "professional", "eight": "12345679", "roles": []string{"administrator"}, "teams": []int{1, 2}, "uid": 4200000002, "staff": false,
		"org": map[string]any{"unit": "u1", "groups": []string{}}, "https://example.com/tier": nil,
	}

	harness.OnSharedData(t, harness.Setup{Policy: claimsPolicy}, func(t *testing.T, envoy *harness.Envoy) {
		for _, token := range []struct {
			name, text string
			second     int
		}{
			{"fitting", harness.Token(t, fitting), 429},
			{"with a null", harness.Token(t, withNull), 429},
			{"other values", harness.Token(t, other), 200},
			{"forged", harness.ForgedToken(t, fitting), 200},
		} {
			t.Run(token.name, func(t *testing.T) {
				for _, path := range []string{"/text", "/eight", "/list", "/numbers", "/number", "/boolean", "/nested", "/deep", "/dotted", "/both"} {
					envoy.Expect(t, harness.Request{Path: path, Token: token.text, From: harness.NewClientIP()}, 200, token.second)
				}
			})
		}
	})
}

func TestOnlyAVerifiedSubjectIsAKey(t *testing.T) {
	harness.OnSharedData(t, harness.Setup{Policy: claimsPolicy}, func(t *testing.T, envoy *harness.Envoy) {
		with := func(token, from string) harness.Request {
			return harness.Request{Path: "/subject", Token: token, From: from}
		}
		wantKey(t, envoy,
			with(harness.Token(t, harness.Claims{"sub": "ana"}), "203.0.113.1"),
			with(harness.Token(t, harness.Claims{"sub": "ana", "nickname": nil}), "203.0.113.2"),
			with(harness.Token(t, harness.Claims{"sub": "ana", "roles": []any{"a", nil}}), "203.0.113.3"))
		wantKey(t, envoy,
			with(harness.ForgedToken(t, harness.Claims{"sub": "ana"}), "203.0.113.4"),
			with(harness.Token(t, harness.Claims{"sub": "bo", "exp": 1}), "203.0.113.4"),
			with("not-a-token", "203.0.113.4"),
			with("", "203.0.113.4"))
	})
}

func TestMetadataOfAnotherFilter(t *testing.T) {
	const setPlan = `name: envoy.filters.http.set_metadata
typed_config:
  "@type": type.googleapis.com/envoy.extensions.filters.http.set_metadata.v3.Config
  metadata:
  - {metadata_namespace: example.billing, value: {account: {id: acme, quota: 2/h}}}`
	setup := harness.Setup{Before: []string{setPlan}, Policy: `{"rules": [
		{"name": "billing", "key": "metadata:example.billing:account.id", "limit": "9/h", "limit_from": "metadata:example.billing:account.quota"}
	]}`}
	harness.OnSharedData(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		wantKey(t, envoy, harness.Request{From: "203.0.113.1"}, harness.Request{From: "203.0.113.2"}, harness.Request{From: "203.0.113.3"})
	})
}

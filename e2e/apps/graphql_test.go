package apps_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"weir/e2e/harness"
)

type object = map[string]any

func graphQL(request any) harness.Request {
	body, _ := json.Marshal(request) // maps of strings cannot fail
	return post("/graphql", "application/json", string(body))
}

// query makes a login from a format that takes the name and the password.
func query(format string) login {
	return func(name, password string) harness.Request {
		return graphQL(object{"query": fmt.Sprintf(format, name, password)})
	}
}

func loginField(name, password string) string {
	return fmt.Sprintf("login(email: %q, password: %q) { token }", name, password)
}

func aliases(fields ...string) harness.Request {
	var text strings.Builder
	for i, field := range fields {
		fmt.Fprintf(&text, "a%d: %s ", i, field)
	}
	return graphQL(object{"query": "mutation { " + text.String() + "}"})
}

func batch(fields ...string) harness.Request {
	var requests []object
	for _, field := range fields {
		requests = append(requests, object{"query": "mutation { " + field + " }"})
	}
	return graphQL(requests)
}

func TestGraphQL(t *testing.T) {
	const limit = 5
	inline := query(`mutation { login(email: %q, password: %q) { token } }`)
	variables := func(name, password string) harness.Request {
		return graphQL(object{
			"query":     `mutation($who: String!, $p: String!) { login(email: $who, password: $p) { token } }`,
			"variables": object{"who": name, "p": password, "email": "decoy"},
		})
	}
	hasToken := func(r harness.Response) bool { return strings.Contains(r.Body, `"token"`) }
	behind(t, "graphql", django, true, func(t *testing.T, s site) {
		s.wantOneLock(t, limit, inline, map[string]login{
			"inline arguments":     inline,
			"renamed variables":    variables,
			"a variable's default": query(`mutation($e: String! = %q) { login(email: $e, password: %q) { token } }`),
			"an alias":             query(`mutation { errors: login(email: %q, password: %q) { token } }`),
			"a fragment":           query(`mutation { ...F } fragment F on Mutation { login(email: %q, password: %q) { token } }`),
			"a block string":       query(`mutation { login(email: """%s""", password: %q) { token } }`),
			"an escape":            respelt(query(`mutation { login(email: "%s", password: %q) { token } }`), func(name string) string { return `\u0061` + name[1:] }),
			"a batch of one":       func(name, password string) harness.Request { return batch(loginField(name, password)) },
			"a named operation": func(name, password string) harness.Request {
				return graphQL(object{"operationName": "B", "query": "mutation A { ping { token } } mutation B { " + loginField(name, password) + " }"})
			},
		})
		t.Run("the right password resets", func(t *testing.T) {
			s.wantReset(t, limit, inline, hasToken)
			s.wantReset(t, limit, variables, hasToken)
		})
		t.Run("parallel guesses", func(t *testing.T) { s.wantParallelGuessesStopped(t, limit, inline) })
		t.Run("many accounts", func(t *testing.T) { s.wantSprayStopped(t, inline) })
		for name, several := range map[string]func(...string) harness.Request{"aliases": aliases, "a batch": batch} {
			t.Run("several guesses as "+name, func(t *testing.T) {
				a := s.newAccount(t)
				guesses := func(n int) (fields []string) {
					for i := range n {
						fields = append(fields, loginField(a.name, fmt.Sprint(wrong, i)))
					}
					return fields
				}
				a.send(several(guesses(20)...)).Want(t, 429)
				a.send(several(guesses(3)...)).Want(t, 200)
				a.send(several(guesses(3)...)).Want(t, 429)
				a.wantChecked(3)
				a.guess(limit, inline)
				a.wantChecked(limit)
			})
			t.Run("one's own login beside a guess, as "+name, func(t *testing.T) {
				a, own := s.newAccount(t), s.newAccount(t)
				a.wantNoReset(limit, inline, several(loginField(own.name, right), loginField(a.name, wrong)), 200)
			})
		}
		t.Run("a WebSocket", func(t *testing.T) {
			for _, path := range []string{"/graphql", "/GraphQL/?a=1"} {
				upgrade := harness.Header{"Connection": "Upgrade", "Upgrade": "WebSocket", "Sec-WebSocket-Protocol": "graphql-transport-ws"}
				if r := s.Expect(t, harness.Request{Path: path, Header: upgrade}, 403); !strings.Contains(r.Body, "takes no WebSocket") {
					t.Errorf("got %+v, want the recipe's refusal", r)
				}
			}
		})
		t.Run("a login that does not run", func(t *testing.T) {
			a := s.newAccount(t)
			skipped := query(`mutation { login(email: %q, password: %q) @skip(if: true) { token } login: ping { token } }`)
			a.wantNoReset(limit, inline, skipped(a.name, wrong), 200)
		})
		t.Run("the errors of other queries are no failures", func(t *testing.T) {
			a := s.newAccount(t)
			for range 55 {
				if r := a.send(graphQL(object{"query": "{ broken }"})); r.Status != 200 || !strings.Contains(r.Body, `"errors"`) {
					t.Fatalf("got %+v, want Strawberry's error", r)
				}
			}
			if r := a.send(inline(a.name, right)); !hasToken(r) {
				t.Errorf("the right password got %+v", r)
			}
		})
	})
}

package apps_test

import (
	"fmt"
	"testing"

	"weir/e2e/harness"
)

func TestExpress(t *testing.T) {
	const limit = 10
	form := formAt("/login")
	inQuery := func(name, password string) harness.Request {
		return harness.Request{Method: "POST", Path: "/login?username=" + name + "&password=" + password}
	}
	for _, holdHeaders := range []bool{true, false} {
		t.Run(fmt.Sprint("hold_headers ", holdHeaders), func(t *testing.T) {
			behind(t, "express", express, holdHeaders, func(t *testing.T, s site) {
				s.wantOneLock(t, limit, form, map[string]login{
					"a form":       form,
					"JSON":         jsonAt("/login"),
					"another path": formAt("/LOGIN/"),
					"the query":    inQuery,
					"the query, with an empty name in the body": func(name, password string) harness.Request {
						return formAt("/login?username="+name)("", password)
					},
					"a decoy in the query": func(name, password string) harness.Request {
						return formAt("/login?username=decoy"+name)(name, password)
					},
				})
				t.Run("the right password resets", func(t *testing.T) { s.wantReset(t, limit, form, setsCookie("connect.sid")) })
				t.Run("parallel guesses", func(t *testing.T) { s.wantParallelGuessesStopped(t, limit, form) })
				t.Run("many accounts", func(t *testing.T) { s.wantSprayStopped(t, form) })
				t.Run("one's own login, with the account in the query", func(t *testing.T) {
					a, own := s.newAccount(t), s.newAccount(t)
					a.wantNoReset(limit, form, formAt("/login?username="+a.name)(own.name, right), 302)
				})
				t.Run("a redirect for someone who is logged in", func(t *testing.T) {
					a, own := s.newAccount(t), s.newAccount(t)
					session := cookies(own.send(form(own.name, right)), "connect.sid")
					a.wantNoReset(limit, form, form.with("Cookie", session)(a.name, wrong), 302)
				})
			})
		})
	}
}

package filter_test

import (
	"encoding/json"
	"strings"
	"testing"

	"weir/internal/testbed/wasmhost"
)

// A guesser may try to make an attempt that Weir cannot see, or whose failure it cannot.

func TestBodyThatCannotBeReadCountsByAddress(t *testing.T) {
	p := startRule(t, `"key": "body:email", `+deviceFields)
	p.Pass(1, post("/login").Body("text/xml", "<email>ana</email>").Answer(401))
	p.Pass(1, post("/login?email=decoy").Body("application/x-protobuf", "\x0a\x03ana").Answer(401))
	p.Limit(1, post("/login").JSON(`{"email": "ana", "password": "x"`).Answer(401))
	p.Limit(3, badLogin(ana))
	p.Pass(4, post("/login").JSON(`{"other": 1}`).Answer(401))
	p.Pass(1, post("/login").Body("text/xml", "<email>ana</email>").From(otherClient))
}

func TestListOfOneThatAListAnswersCounts(t *testing.T) {
	p := startRules(t, lockoutRule)
	list := post("/login").JSON(`[{"email": "` + ana + `"}]`)
	p.Pass(5, list.AnswerBody(`{"token": 1}`, 99))
	p.Limit(3, list.AnswerBody(` [{"error": "wrong"}]`, 99))
}

func loginQuery(selections, more string) wasmhost.Request {
	query, _ := json.Marshal(`mutation { login(email: "` + ana + `") { ` + selections + ` } }`)
	return post("/graphql").JSON(`{"query": ` + string(query) + more + `}`)
}

func TestLoginThatLeavesOutItsFailureCounts(t *testing.T) {
	p := startRule(t, `"key": "graphql:login.email", "limit": "3/15m", "count": {"json": {"data.login.ok": false}}, "reset": {"status": 200}`)
	p.Pass(5, loginQuery("ok", "").AnswerBody(`{"data": {"login": {"ok": true}}}`, 99))
	p.Limit(3, loginQuery("token", "").AnswerBody(`{"data": {"login": {"token": null}}}`, 99))
}

func TestLoginIsNeverRegisteredAsAPersistedQuery(t *testing.T) {
	const extension = `, "extensions": {"persistedQuery": {"version": 1, "sha256Hash": "ab"}}`
	p := startRule(t, `"key": "graphql:login.email", "limit": "3/15m", "count": {"status": 401}`)
	for _, size := range []int{0, 1, 20, 100} {
		if got := string(p.Pass(1, loginQuery("ok", extension).Chunked(size)).Backend.Body); strings.Contains(got, "persistedQuery") || !strings.Contains(got, ana) {
			t.Errorf("in pieces of %d bytes, the backend got %s", size, got)
		}
	}
	p.Do(loginQuery("ok", strings.Replace(extension, "Q", `\u0051`, 1))).WantStopped(400)
	for _, other := range []string{`{"query": "{a}"` + extension + `}`, `{"operationName": "login"` + extension + `}`} {
		if got := string(p.Pass(1, post("/graphql").JSON(other)).Backend.Body); got != other {
			t.Errorf("the backend got %s", got)
		}
	}
	p.Limit(3, loginQuery("ok", extension).Answer(401))
}

func TestQueryIsReadInEveryWay(t *testing.T) {
	p := startRule(t, `"key": "query:user", "limit": "100/m"`)
	wantOneCounter(p, get("/?user=ana"), get("/?a=1;user=ana"), get("/?user[]=ana"), get("/?user%5B0%5D=ana"), get("/?USER=%61na"))

	p = startRule(t, `"unless": {"query:action": "logout"}, "limit": "100/m"`)
	if counted(p, get("/?action=logout")) || !counted(p, get("/?ACTION=logout")) || !counted(p, get("/?a=1;action=logout")) {
		t.Error("only a parameter that every backend reads may make an exception")
	}
}

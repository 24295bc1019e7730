package route

import (
	"strings"
	"testing"
)

func matchingForms(t *testing.T, pattern, method, text string) (matching, all Forms) {
	t.Helper()
	var set Set
	set.Add(mustParse(t, pattern))
	path := pathOf(text)
	return FormsOf(set.AppendHits(nil, method, path)), path.Forms()
}

func TestPathMatchesHoweverAServerResolvesItsDots(t *testing.T) {
	for server, paths := range map[string]string{
		"Node":   `/a%2fb/../login /a%2fb/%2e%2e/login /login//../. /a%5cb\..\login /./login.a%2fb`,
		"Go":     `/a\b/../login /%2e%2e/../login/%2e%2e/.. /login/..;/../.`,
		"nginx":  `/x;%2f..%2flogin /a%252fb/%2e%2e%2flogin`,
		"Tomcat": `/a%252fb/..;/login`,
	} {
		for text := range strings.FieldsSeq(paths) {
			if matching, _ := matchingForms(t, "/login", "POST", text); matching == 0 {
				t.Errorf("%s takes %s for /login, but it does not match", server, text)
			}
		}
	}
}

func TestPathThatSomeServerResolvesOutOfAPrefixIsNotCertainlyUnderIt(t *testing.T) {
	for _, text := range []string{"/static/a%2fb/../../admin", `/static/a\b/../../admin`, "/static/x;%2f..%2f..%2fadmin"} {
		if matching, all := matchingForms(t, "/static/", "GET", text); matching == all {
			t.Errorf("every form of %s is under /static/, so an exemption would let it pass", text)
		}
	}
	if matching, all := matchingForms(t, "/static/", "GET", "/static/a/../b..c"); matching != all {
		t.Error("a path that stays under /static/ on every server has a form that does not")
	}
}

package route

import (
	"slices"
	"strings"
	"testing"
)

func mustParse(t *testing.T, text string) *Pattern {
	t.Helper()
	p, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func pathOf(text string) *Path {
	var path Path
	path.Set(text, false)
	return &path
}

func TestLenientForm(t *testing.T) {
	for want, spellings := range map[string][]string{
		"/api/login": {
			"/api/login", "/API/Login", "/api/login/", "//api///login", "/api/%6Cogin", "/api/%256cogin", "/api%2Flogin",
			`/api\login`, "/api/./login", "/x/../api/login", "/../api/login", "/api/x/%2e%2E/login", "/api/x/..;/login",
			"/api;v=1/login;jsessionid=a%2Fb", "/api/login.json", "/api/login.XML/", "/api/login%2Ehtml", "/api/login/.json",
			"/api/login#x", "api/login", "/apı/login",
		},
		"/":         {"", "/", "/a/..", "/;x", "/.json"},
		"/100%/%zz": {"/100%/%zz"},
		"/é":        {"/É", "/%C3%89"},
	} {
		for _, spelling := range spellings {
			if got := pathOf(spelling).Canonical(); got != want {
				t.Errorf("%q reads as %q, want %q", spelling, got, want)
			}
		}
	}
}

func TestPatterns(t *testing.T) {
	for pattern, want := range map[string]struct{ every, some, none string }{
		"/a":             {"/a", "/A /a/ /a.json /b/../a", "/ /ab /a/b"},
		"/a/":            {"/a/ /a/b/c", "/a /A/b /a/b/..%2f..%2fc /A/b/..%2f..%2fc /a/../b", "/ab /b/a/"},
		"/a/*":           {"/a/ /a/b", "/a", "/ab"},
		"/":              {"/ /a/b", "", ""},
		"/A.json":        {"/A.json", "/a", "/b"},
		"/u/{id}/posts":  {"/u/7/posts", "/U/7/posts/ /u/a%2Fb/posts /U/a%2Fb/posts", "/u//posts /u/7/8/posts"},
		"*/auth/*":       {"/auth/x /v1/auth/", "/v1/AUTH/x /v1/auth", "/author /oauth/x"},
		"*.png":          {"/a/b.png", "/a/b.PNG /b.png/", "/png"},
		"/a*":            {"/ab/c", "/Ab", "/b"},
		"*":              {"/ /a *", "", ""},
		`~^/v[0-9]+/x$`:  {"/v1/x", "/V22/x/", "/v/x /v1/xy"},
		`~^/API/x\.xml$`: {"/API/x.xml", "/api//X.XML", "/API/x"},
		`~^/a/|/b$`:      {"/a/x /c/b", "", "/c"},
	} {
		var set Set
		set.Add(mustParse(t, pattern))
		for kind, paths := range map[string]string{"every": want.every, "some": want.some, "none": want.none} {
			for _, text := range strings.Fields(paths) {
				path, got := pathOf(text), "some"
				switch FormsOf(set.AppendHits(nil, "GET", path)) {
				case 0:
					got = "none"
				case path.Forms():
					got = "every"
				}
				if got != kind {
					t.Errorf("%s matches %s of the forms of %s, want %s", pattern, got, text, kind)
				}
			}
		}
	}
}

func TestMostSpecificFirst(t *testing.T) {
	want := []string{"GET /a/{id}/long", "GET /a/{id}", "GET /a/b", "GET,POST /a/b", "GET /a/b/", "GET /a/", "GET *", "~^/a", "/a/b", "*/a/b/*", "/a/", "/", "*"}
	var patterns []*Pattern
	for _, text := range slices.Backward(want) {
		patterns = append(patterns, mustParse(t, text))
	}
	slices.SortFunc(patterns, Compare)
	for i, p := range patterns {
		if p.String() != want[i] {
			t.Errorf("place %d has %s, want %s", i, p, want[i])
		}
	}
}

func TestBadPatternsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"login":        `such as "/login"`,
		"api/login":    `such as "/login"`,
		"GET POST /a":  `"GET,POST"`,
		"/a b":         "white space",
		"/a?b=1":       "query",
		"/a/*/b":       "{name} is one segment",
		"/a/{id}.json": "whole segment",
		"*/{id}":       "whole segments",
		"~(":           "missing closing )",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func FuzzPattern(f *testing.F) {
	for _, pattern := range []string{"GET,post /a/{id}/", "*/a/*", "~^/a/(?P<id>b+)", "~^/A/b.json/c", "/a.json"} {
		f.Add(pattern, "/a/b/../%62")
	}
	f.Fuzz(func(t *testing.T, text, target string) {
		pattern, err := Parse(text)
		if err != nil {
			return
		}
		if again, err := Parse(pattern.String()); err != nil || again.String() != pattern.String() {
			t.Fatalf("%q is written as %q, which gives %v", text, pattern, err)
		}
		var set Set
		set.Add(pattern)
		path := pathOf(target)
		hits := set.AppendHits(nil, "GET", path)
		for _, hit := range hits {
			pattern.Parameter("id", path, hit.Form)
		}
		// The index must not hide a match.
		if pattern.shape == regular && pattern.methods == nil && pattern.sent.regexp.MatchString(target) && FormsOf(hits)&AsSent.Only() == 0 {
			t.Errorf("%q matches %q, but the set misses it", text, target)
		}
	})
}

func FuzzPath(f *testing.F) {
	f.Add("/A/%2e%2e/b;c/%252F.json")
	f.Fuzz(func(t *testing.T, text string) {
		got := pathOf(text).Canonical()
		if !strings.HasPrefix(got, "/") || strings.Contains(got, "//") || strings.Contains(got, "/../") || strings.ContainsAny(got, `\;ABZ`) {
			t.Errorf("%q reads as %q", text, got)
		}
		if slashed := pathOf("/./" + text).Canonical(); slashed != got {
			t.Errorf("%q reads as %q, but as %q after /./", text, got, slashed)
		}
	})
}

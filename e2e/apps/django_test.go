package apps_test

import (
	"encoding/base64"
	"strings"
	"testing"

	"weir/e2e/harness"
)

// withCSRF passes Django's check, which asks only that the cookie and the header agree.
func withCSRF(l login) login {
	token := strings.Repeat("a", 32)
	return l.with("Cookie", "csrftoken="+token).with("X-CSRFToken", token)
}

// respelt sends the account's name as spell writes it.
func respelt(l login, spell func(string) string) login {
	return func(name, password string) harness.Request { return l(spell(name), password) }
}

var adminLogin = withCSRF(formAt("/admin/login/"))

func TestDjango(t *testing.T) {
	const limit = 10
	behind(t, "django", django, true, func(t *testing.T, s site) {
		s.wantOneLock(t, limit, adminLogin, map[string]login{
			"the admin's form":   adminLogin,
			"LoginView":          withCSRF(formAt("/accounts/login/")),
			"multipart":          withCSRF(multipartAt("/admin/login/")),
			"an escaped path":    withCSRF(formAt("/admin/%6cogin/?next=/")),
			"spaces":             respelt(adminLogin, func(name string) string { return " " + name + "\t" }),
			"full-width letters": respelt(adminLogin, func(name string) string { return "\uff41" + name[1:] }),
			"a forged device":    adminLogin.with("Cookie", "weir_device=forged"),
		})
		t.Run("the right password resets", func(t *testing.T) { s.wantReset(t, limit, adminLogin, setsCookie("sessionid")) })
		t.Run("parallel guesses", func(t *testing.T) { s.wantParallelGuessesStopped(t, limit, adminLogin) })
		t.Run("many accounts", func(t *testing.T) { s.wantSprayStopped(t, adminLogin) })
		t.Run("a CSRF failure is no guess", func(t *testing.T) {
			a := s.newAccount(t)
			for range limit + 2 {
				a.send(formAt("/admin/login/")(a.name, wrong)).Want(t, 403)
			}
			a.guess(limit+2, adminLogin)
			a.wantChecked(limit)
		})
		t.Run("Alice cannot clear alice", func(t *testing.T) {
			a := s.newAccount(t)
			other := s.newAccountNamed(t, "A"+a.name[1:])
			a.wantNoReset(limit, adminLogin, adminLogin(other.name, right), 302)
		})
		t.Run("a redirect for someone who is logged in", func(t *testing.T) {
			a, own, view := s.newAccount(t), s.newAccount(t), withCSRF(formAt("/accounts/login/"))
			session := cookies(own.send(view(own.name, right)), "sessionid")
			a.wantNoReset(limit, view, view.with("Cookie", session)(a.name, wrong), 302)
		})
		t.Run("a redirect that deletes a stale session", func(t *testing.T) {
			a := s.newAccount(t)
			trick := withCSRF(formAt("/admin/login")).with("Cookie", "sessionid=stalestalestale")(a.name, wrong)
			if setsCookie("weir_device")(a.send(trick)) {
				t.Error("it earned a device cookie")
			}
			a.wantNoReset(limit, adminLogin, trick, 302)
		})
		t.Run("a stolen device cookie has a limit too", func(t *testing.T) {
			a := s.newAccount(t)
			device := adminLogin.with("Cookie", cookies(a.send(adminLogin(a.name, right)), "weir_device"))
			a.guess(limit+2, device)
			a.wantChecked(limit)
			a.send(adminLogin(a.name, right)).Want(t, 302)
		})
	})
}

// Without hold_headers, Django can refuse a request for its CSRF cookie before Weir has seen the body.
func TestDjangoAnswersBeforeTheBody(t *testing.T) {
	const limit = 10
	behind(t, "django", django, false, func(t *testing.T, s site) {
		a := s.newAccount(t)
		for range limit + 2 {
			if got := a.send(formAt("/admin/login/")(a.name, wrong)).Status; got != 403 && got != 400 {
				t.Errorf("a CSRF failure got %d, want Django's 403 or Weir's 400", got)
			}
		}
		a.guess(limit, adminLogin)
		a.wantChecked(limit)
		a.guess(2, adminLogin)
		a.wantChecked(limit)
		s.wantReset(t, limit, adminLogin, setsCookie("sessionid"))
	})
}

func basicHeader(name, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+password))
}

func basic(name, password string) harness.Request {
	return harness.Request{Path: "/api/me/", Header: harness.Header{"Authorization": basicHeader(name, password)}}
}

func TestDjangoRESTFramework(t *testing.T) {
	const limit = 5
	token, form := jsonAt("/api-token-auth/"), withCSRF(formAt("/api-auth/login/"))
	hasToken := func(r harness.Response) bool { return strings.Contains(r.Body, `"token"`) }
	behind(t, "django-rest", django, true, func(t *testing.T, s site) {
		s.wantOneLock(t, limit, token, map[string]login{
			"a token by JSON":      token,
			"a token by form":      formAt("/api-token-auth/"),
			"a token by multipart": multipartAt("/api-token-auth/"),
			"the browsable API":    form,
			"the admin":            adminLogin,
		})
		s.wantOneLock(t, limit, basic, map[string]login{
			"Basic": basic,
			"Basic at the token view": func(name, password string) harness.Request {
				return token.with("Authorization", basicHeader(name, password))(name+"x", wrong)
			},
			"Basic in lower case": func(name, password string) harness.Request {
				return login(basic).with("Authorization", "basic  "+basicHeader(name, password)[6:])(name, password)
			},
		})
		t.Run("a token resets", func(t *testing.T) { s.wantReset(t, limit, token, hasToken) })
		t.Run("the form resets", func(t *testing.T) { s.wantReset(t, limit, form, setsCookie("sessionid")) })
		t.Run("parallel guesses", func(t *testing.T) { s.wantParallelGuessesStopped(t, limit, token) })
		t.Run("many accounts", func(t *testing.T) { s.wantSprayStopped(t, token) })
		t.Run("many accounts by Basic", func(t *testing.T) { s.wantSprayStopped(t, basic) })
		t.Run("Basic that only Python decodes", func(t *testing.T) {
			a := s.newAccount(t)
			for i := range limit + 3 {
				header := "Basic " + strings.Repeat("!", i+1) + basicHeader(a.name, wrong)[6:]
				a.send(login(basic).with("Authorization", header)(a.name, wrong))
			}
			a.wantChecked(limit)
		})
		t.Run("a session's 200 proves nothing", func(t *testing.T) {
			a, own := s.newAccount(t), s.newAccount(t)
			session := cookies(own.send(form(own.name, right)), "sessionid")
			a.wantNoReset(limit, basic, login(basic).with("Cookie", session)(a.name, wrong), 200)
		})
		t.Run("good Basic calls in parallel", func(t *testing.T) {
			a := s.newAccount(t)
			harness.Parallel(t, 30, basic(a.name, right).SentFrom(a.from), s.Envoy).Want(t, harness.Tally{200: 30})
		})
	})
}

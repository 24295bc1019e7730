package filter_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestDoubtfulLoginsOnRedis(t *testing.T) {
	wasmhost.RerunOnRedis(t,
		TestSuccessOnADoubtfulPathClearsNothing, TestClientThatAlwaysWritesOnePathGetsItsReset, TestSuccessThatNamesNoAccountClearsNothing,
		TestSuccessInABodyThatIsNotReadWholeClearsNothing, TestCaseIsIgnoredOnlyInAnEmailAddress, TestKeyWithNoAccountIsClearedByAnySuccess,
		TestValueBesideAnUnreadBodyDoesNotExcuseTheFallback, TestLockoutChargesEveryAlternativeThatTheClientSends,
		TestBatchOverTheLimitIsRefusedWhole, TestBatchIsChargedWhateverTheResponse, TestBatchIsChargedToTheLockoutByAddress,
		TestLockCoversEverySuffixOfAPost, TestLockCoversEveryWayOfResolvingDots, TestBasicNameIsOneAccountInLatin1AndUTF8,
		TestBrokenRequestEarnsNoRefund, TestLateBodyThatIsTurnedAwayEarnsNoRefund, TestSuccessOfAnotherMethodClearsNothing,
	)
}

func startLockout(t *testing.T, key string) *wasmhost.Proxy {
	t.Helper()
	return startRules(t, strings.Replace(lockoutRule, `"body:email|ip"`, key, 1))
}

// newClient returns an address and an account that no other number gives.
func newClient(n int) (address, email string) {
	return fmt.Sprint("192.0.2.", n+1), fmt.Sprintf("user%d@example.com", n)
}

func loginAt(path, email string) wasmhost.Request {
	return post(path).JSON(`{"email": "` + email + `", "password": "secret"}`)
}

func xmlLogin(path, email string) wasmhost.Request {
	return post(path).Body("application/xml", "<login><email>"+email+"</email><password>secret</password></login>")
}

func basicLogin(name string) wasmhost.Request {
	return post("/login").Header("authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(name+":secret")))
}

func listOfLogins(email string, n int) string {
	return "[" + strings.Repeat(`{"email": "`+email+`", "password": "x"}, `, n-1) + `{"email": "` + email + `", "password": "y"}]`
}

// wantNotCleared wants a success between the guesses to leave the fourth guess refused.
func wantNotCleared(p *wasmhost.Proxy, guess, success wasmhost.Request) {
	p.Pass(2, guess.Answer(401))
	p.Pass(1, success)
	p.Limit(1, guess.Answer(401))
}

// wantCleared wants a success between the guesses to give all three attempts back.
func wantCleared(p *wasmhost.Proxy, guess, success wasmhost.Request) {
	p.Pass(2, guess.Answer(401))
	p.Pass(1, success)
	p.Limit(3, guess.Answer(401))
}

func TestSuccessOnADoubtfulPathClearsNothing(t *testing.T) {
	p := startRules(t, lockoutRule)
	for i, path := range []string{
		"/beacon/..%2flogin", "/beacon/../login", "/beacon/%2e%2e/login", `/beacon\..\login`, "/LOGIN", "/login/", "//login",
		"/%6cogin", "/login;x", "/login.json", "/login.js", "/login/x/..", "/a%2fb/../login",
	} {
		_, email := newClient(i)
		wantNotCleared(p, goodLogin(email), loginAt(path, email))
	}
	wantNotCleared(p, loginAt("/login/", ana), loginAt("/login.js", ana))
}

func TestClientThatAlwaysWritesOnePathGetsItsReset(t *testing.T) {
	p := startRules(t, lockoutRule)
	for i, path := range []string{"/login", "/login/", "/Login", "/login.json", "/login?next=/home"} {
		_, email := newClient(i)
		wantCleared(p, loginAt(path, email), loginAt(path, email))
	}
	p = startRules(t, strings.Replace(lockoutRule, `"POST /login"`, `["POST /login", "POST /session"]`, 1))
	wantCleared(p, goodLogin(ana), loginAt("/session", ana))
}

func TestSuccessThatNamesNoAccountClearsNothing(t *testing.T) {
	for _, key := range []string{`"body:email|ip"`, `["body:email", "ip"]`} {
		p := startLockout(t, key)
		for i, success := range []wasmhost.Request{
			xmlLogin("/login", bo), post("/login"), post("/login").JSON(`{"user": "bo"}`), post("/login").Form("token=1"),
		} {
			address, _ := newClient(i)
			wantNotCleared(p, xmlLogin("/login", ana).From(address), success.From(address))
		}
	}
}

func TestSuccessInABodyThatIsNotReadWholeClearsNothing(t *testing.T) {
	p := startRules(t, lockoutRule)
	for i, success := range []func(email string) wasmhost.Request{
		func(email string) wasmhost.Request { return xmlLogin("/login?email="+email, bo) },
		func(email string) wasmhost.Request { return post("/login?email=" + email).JSON(`{"user": "bo"}`) },
		func(email string) wasmhost.Request {
			return post("/login").Body("text/plain", "<a><!--&email="+email+"&--></a>")
		},
		func(email string) wasmhost.Request {
			return post("/login").Body("application/yaml", "a=1&email="+email)
		},
		func(email string) wasmhost.Request {
			return post("/login").JSON(`{"email": "` + email + `"} <email>bo</email>`)
		},
	} {
		address, email := newClient(i)
		wantNotCleared(p, goodLogin(email), success(email).From(address))
	}
}

func TestCaseIsIgnoredOnlyInAnEmailAddress(t *testing.T) {
	p := startLockout(t, `"body:email|basic"`)
	wantNotCleared(p, goodLogin("alice"), goodLogin("Alice"))
	wantNotCleared(p, goodLogin("Bob"), goodLogin("bob"))
	wantNotCleared(p, goodLogin("carol"), goodLogin("carol "))
	wantNotCleared(p, goodLogin("@dan:example.com"), goodLogin("@Dan:example.com"))
	wantNotCleared(p, basicLogin("erin"), basicLogin("Erin"))
	wantCleared(p, goodLogin("Frank"), goodLogin("Frank"))
	wantCleared(p, goodLogin(ana), goodLogin(" Ana@Example.com"))
	wantCleared(p, basicLogin(bo), basicLogin("BO@example.com"))
}

func TestKeyWithNoAccountIsClearedByAnySuccess(t *testing.T) {
	wantCleared(startLockout(t, `"ip"`), goodLogin(ana), xmlLogin("/login", bo))
	wantCleared(startLockout(t, `"basic"`), basicLogin("ana"), basicLogin("ana").Header("cookie", "session=1"))
}

func TestValueBesideAnUnreadBodyDoesNotExcuseTheFallback(t *testing.T) {
	p := startLockout(t, `"header:x-user|body:email|basic|cookie:user|ip"`)
	for i, guess := range []func(decoy string) wasmhost.Request{
		func(decoy string) wasmhost.Request { return xmlLogin("/login?email="+decoy, ana) },
		func(decoy string) wasmhost.Request { return xmlLogin("/login?Email[]="+decoy, ana) },
		func(decoy string) wasmhost.Request { return xmlLogin("/login", ana+"<!--&email="+decoy+"&-->") },
		func(decoy string) wasmhost.Request { return xmlLogin("/login", ana).Header("x-user", decoy) },
		func(decoy string) wasmhost.Request { return xmlLogin("/login", ana).Header("cookie", "user="+decoy) },
		func(decoy string) wasmhost.Request {
			return basicLogin(decoy).Body("application/xml", "<email>ana</email>")
		},
		func(decoy string) wasmhost.Request { return post("/login?email=" + decoy).JSON(`{"user": "ana"}`) },
	} {
		address, email := newClient(i)
		for n := range 3 {
			p.Pass(1, guess(fmt.Sprint(n, email)).From(address).Answer(401))
		}
		p.Refuse(guess(email).From(address))
	}
}

func TestLockoutChargesEveryAlternativeThatTheClientSends(t *testing.T) {
	for _, key := range []string{`"basic|body:email|ip"`, `"body:email|basic|ip"`} {
		p := startLockout(t, key)
		for n := range 3 {
			p.Pass(1, basicLogin(fmt.Sprint("decoy", n)).JSON(`{"email": "`+ana+`"}`).Answer(401))
			p.Pass(1, basicLogin(bo).JSON(fmt.Sprintf(`{"email": "decoy%d"}`, n)).Answer(401))
		}
		p.Refuse(goodLogin(ana))
		p.Refuse(basicLogin(bo))
		p.Pass(1, goodLogin("cy@example.com"))
	}
}

func TestBatchOverTheLimitIsRefusedWhole(t *testing.T) {
	p := startLockout(t, `"body:email|body:user.email|ip"`)
	fifty := listOfLogins(ana, 50)
	for _, r := range []wasmhost.Request{
		post("/login").JSON(fifty),
		post("/login").JSON("[" + fifty + "]"),
		post("/login").JSON(`{"user": ` + fifty + `}`),
		post("/login").Body("application/x-ndjson", strings.Repeat(`{"email": "`+ana+`"}`+"\n", 50)),
		post("/login").Form(strings.Repeat("user[][email]="+ana+"&", 50)),
		post("/login?email=" + ana).JSON("[" + strings.Repeat(`{"password": "x"}, `, 49) + "{}]"),
	} {
		p.Refuse(r)
	}
	p.Limit(3, badLogin(ana))
}

func TestBatchIsChargedWhateverTheResponse(t *testing.T) {
	p := startRules(t, lockoutRule)
	for i, status := range []int{200, 207, 401, 500} {
		_, email := newClient(i)
		p.Pass(1, post("/login").JSON(listOfLogins(email, 2)).Answer(status))
		p.Limit(1, badLogin(email))
	}
	p.Pass(1, post("/login").JSON(`[{"email": "`+ana+`"}, {"email": "`+bo+`"}, {"email": "`+ana+`"}]`))
	p.Limit(1, badLogin(ana))
	p.Limit(2, badLogin(bo))
	p.Limit(3, post("/login").JSON(`[{"email": "cy@example.com"}, null]`))
}

func TestBatchIsChargedToTheLockoutByAddress(t *testing.T) {
	p := startRules(t, lockoutRule+`, {"name": "address", "match": "POST /login", "limit": "4/15m", "count": {"status": 401}}`)
	p.Pass(1, post("/login").JSON(`[{"email": "a"}, {"email": "b"}, {"email": "c"}]`))
	p.Refuse(post("/login").JSON(listOfLogins(bo, 2)))
	p.Limit(1, badLogin(ana))
	p.Limit(3, badLogin(bo).From(otherClient))
}

func TestLockCoversEverySuffixOfAPost(t *testing.T) {
	p := startRules(t, lockoutRule+`, {"name": "page", "match": "GET /login", "limit": "100/m"}`)
	p.Pass(3, badLogin(ana))
	for _, path := range []string{"/login.js", "/login.txt", "/login.JS/", "/login.tar.gz", "/login%2ejs", "/login.", "/login.js;x", "/login.a%2fb"} {
		p.Refuse(loginAt(path, ana))
	}
	p.Pass(1, loginAt("/login.js/x", ana))
	p.Pass(1, loginAt("/login-js", ana))
	wantCounted(t, p, true, "GET /login.json", "GET /login.xml", "HEAD /login.html")
	wantCounted(t, p, false, "GET /login.js", "HEAD /login.css")
}

func TestLockCoversEveryWayOfResolvingDots(t *testing.T) {
	for _, rule := range []string{lockoutRule, strings.Replace(lockoutRule, `"match": "POST /login"`, `"when": {"path": "/login"}`, 1)} {
		p := startRules(t, rule)
		p.Pass(3, badLogin(ana))
		for _, path := range []string{"/a%2fb/../login", `/a\b/../login`, "/x;%2f..%2flogin", "/login//../.", "/x/../login.js"} {
			p.Refuse(loginAt(path, ana))
		}
	}
}

func TestBasicNameIsOneAccountInLatin1AndUTF8(t *testing.T) {
	p := startLockout(t, `"basic"`)
	for _, name := range []string{"josé", "jos\xe9", "JOS\xc9"} {
		p.Pass(1, basicLogin(name).Answer(401))
	}
	for _, name := range []string{"josé", "jos\xe9", "jos%E9", "jos%C3%A9"} {
		p.Refuse(basicLogin(name))
	}
	wantCleared(p, basicLogin("ren\xe9e"), basicLogin("renée"))
}

// A backend that is slow to refuse a password tells a client by its silence, and the client then wants its attempt back.
func TestBrokenRequestEarnsNoRefund(t *testing.T) {
	for _, key := range []string{`"basic"`, `"basic|body:email"`} {
		p := startLockout(t, key)
		for range 3 {
			p.Open(basicLogin("ana")).SendBadChunk().WantStopped(400)
		}
		p.Refuse(basicLogin("ana"))
	}
}

func TestLateBodyThatIsTurnedAwayEarnsNoRefund(t *testing.T) {
	for body, status := range map[string]int{
		`{"email": ["a", "b", "c", "d", "e"]}`: 400, strings.Repeat(" ", 70000): 413, `{"email": "bo@example.com"}`: 429,
	} {
		p := startLockout(t, `"basic|body:email"`)
		p.Pass(3, badLogin(bo))
		for range 5 { // Sent with its headers, it has had no time to learn anything.
			p.Do(basicLogin("ana").JSON(body).Chunked(len(body))).WantStopped(status)
		}
		for range 3 {
			guess := p.Open(basicLogin("ana").Header("content-type", "application/json")).WantHeld()
			p.Advance(100 * time.Millisecond)
			guess.Finish(body).WantStopped(status)
		}
		p.Refuse(basicLogin("ana"))
	}
}

func TestSuccessOfAnotherMethodClearsNothing(t *testing.T) {
	rule := strings.Replace(lockoutRule, "POST /login", "/login", 1)
	for _, method := range []string{"OPTIONS", "GET", "HEAD", "DELETE"} {
		wantNotCleared(startRules(t, rule), goodLogin(ana), wasmhost.NewRequest(method, "/login").JSON(anaJSON))
	}

	// A client that always uses another method still gets its reset.
	p, put := startRules(t, rule), wasmhost.NewRequest("PUT", "/login").JSON(anaJSON)
	p.Pass(2, put.Answer(401))
	p.Pass(1, put)
	p.Limit(3, put.Answer(401))
}

func TestLockCoversEveryReadingOfBase64(t *testing.T) {
	p := startLockout(t, `"basic"`)
	p.Pass(3, basicLogin(ana).Answer(401))
	encoded := base64.StdEncoding.EncodeToString([]byte(ana + ":w"))
	for _, credentials := range []string{"-" + encoded, "_" + encoded, encoded[:5] + "-_-" + encoded[5:], "!" + encoded} {
		p.Refuse(post("/login").Header("authorization", "Basic "+credentials))
	}
}

func TestDecoyHidesNoPartWithAnOddName(t *testing.T) {
	p := startRules(t, lockoutRule)
	p.Pass(3, badLogin(ana))
	for name, status := range map[string]int{`<email>`: 400, `=email`: 400, `=="email"`: 400, `(x)email`: 400, `"<email>"`: 429, `"\"email\""`: 429} {
		const part = "--B\r\nContent-Disposition: form-data; name=%s\r\n\r\n%s\r\n"
		body := fmt.Sprintf(part+part+"--B--\r\n", `"email"`, "decoy@example.com", name, ana)
		p.Do(post("/login").Body("multipart/form-data; boundary=B", body)).WantStopped(status)
	}
}

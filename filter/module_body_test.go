package filter_test

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"io"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"weir/internal/testbed/wasmhost"
)

const anaJSON = `{"email": "ana@example.com", "password": "secret"}`

// inBothModes runs a test with and without hold_headers.
func inBothModes(t *testing.T, rules string, test func(t *testing.T, p *wasmhost.Proxy)) {
	t.Helper()
	t.Run("headers go on", func(t *testing.T) { test(t, startRules(t, rules)) })
	t.Run("headers held", func(t *testing.T) { test(t, startHolding(t, rules)) })
}

func startHolding(t *testing.T, rules string) *wasmhost.Proxy {
	t.Helper()
	return start(t, `{"body": {"hold_headers": true}, "rules": [`+rules+`]}`, wasmhost.HoldHeaders())
}

func compressedLogin(t *testing.T, encoding, body string) wasmhost.Request {
	t.Helper()
	var out bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&out)
	if encoding == "deflate" {
		w = zlib.NewWriter(&out)
	}
	if _, err := io.WriteString(w, body); err != nil {
		t.Fatal(err)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return post("/login").JSON(out.String()).Header("content-encoding", encoding)
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestEveryWayOfNamingALockedAccountIsRefused(t *testing.T) {
	login := post("/login")
	for name, r := range map[string]wasmhost.Request{
		"capitals":                  goodLogin("ANA@Example.com"),
		"spaces":                    goodLogin(" ana@example. com "),
		"circled letter":            goodLogin("ⓐna@example.com"),
		"accent":                    goodLogin("ána@example.com"),
		"escapes":                   login.JSON(`{"\u0065mail": "\u0061na@example.com"}`),
		"form":                      login.Form("password=x&email=ana%40example.com"),
		"multipart":                 login.Body("multipart/form-data; boundary=b", "--b\r\nContent-Disposition: form-data; name=\"email\"\r\n\r\nana@example.com\r\n--b--\r\n"),
		"JSON as text":              login.Body("text/plain", anaJSON),
		"JSON as a form":            login.Form(anaJSON),
		"no type":                   login.Body("", anaJSON),
		"byte-order mark":           login.JSON("\ufeff" + anaJSON),
		"UTF-16 with a mark":        login.JSON(inUTF16(binary.LittleEndian, "\ufeff"+anaJSON)),
		"UTF-16 by charset":         login.Body("application/json; charset=utf-16be", inUTF16(binary.BigEndian, anaJSON)),
		"Latin-1":                   login.Body("application/x-www-form-urlencoded; charset=iso-8859-1", "email=%E1na%40example.com"),
		"text after the JSON":       login.JSON(anaJSON + " and more"),
		"gzip":                      compressedLogin(t, "gzip", anaJSON),
		"deflate":                   compressedLogin(t, "deflate", anaJSON),
		"decoy first":               login.JSON(`{"email": "x1@example.com", "email": "ana@example.com"}`),
		"decoy last":                login.JSON(`{"email": "ana@example.com", "email": "x1@example.com"}`),
		"decoy in a form":           login.Form("email=x1%40example.com&email=ana%40example.com"),
		"field in another case":     login.JSON(`{"email": "x1@example.com", "Email": "ana@example.com"}`),
		"only in the query":         post("/login?email=ana@example.com").JSON(`{}`),
		"in the query with no body": post("/login?email=ana@example.com"),
		"decoy in the query":        post("/login?email=x1@example.com").JSON(anaJSON),
		"list":                      login.JSON(`{"email": ["x1@example.com", "ana@example.com"]}`),
		"list in a form":            login.Form("email[]=ana@example.com"),
		"a byte at a time":          goodLogin(ana).Chunked(1),
		"with trailers":             goodLogin(ana).Chunked(9).Trailer("x-sum", "1"),
	} {
		t.Run(name, func(t *testing.T) {
			p := startRules(t, lockoutRule)
			p.Pass(2, badLogin(ana))
			p.Limit(1, r.Answer(401))
			p.Refuse(badLogin(ana))
		})
	}
}

func TestBodyIsDecidedOnceAndReachesTheBackendUnchanged(t *testing.T) {
	inBothModes(t, `{"name": "r", "key": "body:email|ip", "limit": "100/m"}`, func(t *testing.T, p *wasmhost.Proxy) {
		login := post("/login").JSON(anaJSON)
		for i, r := range []wasmhost.Request{login, login.Chunked(1), login.Trailer("x-sum", "1"), login.Header("expect", "100-continue")} {
			if s := p.Pass(1, r).WantQuota(100, 99-i); string(s.Backend.Body) != anaJSON {
				t.Errorf("request %d: the backend got %q", i, s.Backend.Body)
			}
		}
		p.Open(login).Write(anaJSON).WantHeld().Finish("").Answer().WantQuota(100, 95)

		wantOneCounter(p, post("/login"), post("/login").Trailer("x-sum", "1"))
		p.Open(login).Finish("").Answer().WantQuota(100, 97)
	})
}

func TestLoginWithoutAnAccountCountsForItsAddress(t *testing.T) {
	p := startRule(t, `"key": "body:email|ip", "limit": "100/m"`)
	var requests []wasmhost.Request
	for _, body := range []string{`{}`, `{"email": null}`, `{"email": {"$ne": 1}}`, `{"email": []}`, `{"email": ""}`, `[`, "\x00\xff"} {
		requests = append(requests, post("/").JSON(body))
	}
	wantOneCounter(p, requests...)
	wantOwnCounters(p, post("/").JSON(`{}`).From(otherClient))
}

func TestEqualTextIsOneAccountWhicheverFieldHeldIt(t *testing.T) {
	p := startRule(t, `"key": "body:email|body:username", "limit": "100/m"`)
	wantOneCounter(p, post("/").JSON(`{"email": "42"}`), post("/").JSON(`{"username": 42}`),
		post("/").JSON(`{"email": "decoy", "username": "42"}`), post("/?username=42").JSON(`{"email": "42", "username": "42"}`))
}

func TestMoreThanFourAccountsAreRejected(t *testing.T) {
	p := startRules(t, lockoutRule)
	p.Pass(1, post("/login").JSON(`{"email": ["a", "b", "c", "d", "A"]}`))
	p.Do(post("/login").JSON(`{"email": ["a", "b", "c", "d", "e"]}`)).WantStopped(400)
	p.Do(post("/login?email=e").JSON(`{"email": ["a", "b", "c", "d"]}`)).WantStopped(400)
}

func TestOnlyTheAccountsOwnLoginClearsItsFailures(t *testing.T) {
	for name, c := range map[string]struct {
		login wasmhost.Request
		left  int
	}{
		"same spelling":        {goodLogin(ana), 3},
		"case and outer space": {goodLogin(" ANA@example.com "), 3},
		"look-alike":           {goodLogin("ána@example.com"), 1},
		"inner space":          {goodLogin("a na@example.com"), 1},
		"decoy":                {post("/login").JSON(`{"email": "ana@example.com", "email": "bo@example.com"}`), 1},
		"decoy in the query":   {post("/login?email=ana@example.com").JSON(`{"email": "bo@example.com"}`), 1},
		"look-alike as decoy":  {post("/login").JSON(`{"email": "ana@example.com", "email": "ána@example.com"}`), 1},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, lockoutRule, func(_ *testing.T, p *wasmhost.Proxy) {
				p.Pass(2, badLogin(ana))
				p.Pass(1, c.login)
				p.Limit(c.left, badLogin(ana))
			})
		})
	}
}

func TestLookAlikeCannotClearFailuresByAddingOneOfItsOwn(t *testing.T) {
	const lookAlike = "ána@example.com"
	for _, order := range [][2]string{{ana, lookAlike}, {lookAlike, ana}} {
		p := startRules(t, lockoutRule)
		p.Pass(1, badLogin(order[0]))
		p.Pass(1, badLogin(order[1]))
		p.Pass(1, goodLogin(lookAlike))
		p.Limit(1, badLogin(ana))
	}
}

func TestOpaqueBodiesAreRejected(t *testing.T) {
	bomb := compressedLogin(t, "gzip", strings.Repeat(" ", 32<<20)+anaJSON)
	padded := post("/login").JSON(strings.Repeat(" ", 1<<20) + anaJSON)
	inBothModes(t, lockoutRule, func(t *testing.T, p *wasmhost.Proxy) {
		before := p.MemoryBytes()
		p.Do(padded).WantStopped(413)
		p.Do(padded.Chunked(4096)).WantStopped(413)
		p.Do(bomb).WantStopped(413)
		p.Do(goodLogin(ana).Header("content-encoding", "rot13")).WantStopped(415)
		if grown := p.MemoryBytes() - before; grown > 8<<20 {
			t.Errorf("the module grew by %d bytes", grown)
		}
		p.Advance(time.Second)
		wantDecisions(t, p, "lockout", "rejected", 4)
	})
}

func TestMaxBytesIsTheLargestBodyThatIsRead(t *testing.T) {
	sized := func(n int) wasmhost.Request {
		return post("/login").JSON(anaJSON + strings.Repeat(" ", n-len(anaJSON)))
	}
	for size, body := range map[int]string{65536: `{}`, 100: `{"max_bytes": 100}`} {
		p := start(t, `{"body": `+body+`, "rules": [`+lockoutRule+`]}`)
		p.Pass(1, sized(size))
		p.Do(sized(size + 1)).WantStopped(413)
		p.Open(post("/login")).Write(strings.Repeat(" ", size+1)).WantStopped(413)
	}
}

func TestRejectedBodyStaysChargedButARefusedOneDoesNot(t *testing.T) {
	inBothModes(t, `{"name": "address", "limit": "5/m"}, {"name": "account", "match": "/login", "key": "body:email", "limit": "1/m"}`,
		func(_ *testing.T, p *wasmhost.Proxy) {
			p.Limit(1, goodLogin(ana))
			p.Refuse(goodLogin(ana))
			p.Do(goodLogin(bo).Header("content-encoding", "rot13")).WantStopped(415)
			p.Do(post("/login").JSON(strings.Repeat(" ", 70000))).WantStopped(413)
			p.Limit(2, root)
		})
}

func TestOnlyAnEnforcingRuleRejectsABody(t *testing.T) {
	large := strings.Repeat(" ", 2<<20)
	for _, rollout := range []string{`"action": "shadow"`, `"enforce_percent": 0`} {
		inBothModes(t, `{"name": "r", "key": "body:email", "limit": "1/m", `+rollout+`}`, func(t *testing.T, p *wasmhost.Proxy) {
			p.Pass(1, goodLogin(ana).Header("content-encoding", "rot13"))
			p.Pass(1, post("/").JSON(`{"email": ["a", "b", "c", "d", "e"]}`))
			if s := p.Pass(1, post("/").JSON(large).Chunked(16384)); len(s.Backend.Body) != len(large) {
				t.Errorf("the backend got %d bytes of %d", len(s.Backend.Body), len(large))
			}
		})
	}
}

func TestBodyIsHeldOnlyIfARuleNeedsIt(t *testing.T) {
	inBothModes(t, `{"name": "address", "limit": "2/m"}, `+lockoutRule, func(t *testing.T, p *wasmhost.Proxy) {
		upload := p.Open(post("/upload")).Write("first")
		if got := string(upload.Backend.Body); got != "first" || upload.Calls.Host["proxy_get_buffer_bytes"] > 0 {
			t.Errorf("the backend has %q of an upload, after the calls %v", got, upload.Calls.Host)
		}
		if login := p.Open(post("/login")).Write("first"); len(login.Backend.Body) > 0 {
			t.Errorf("the backend has %q of a login that has not been judged", login.Backend.Body)
		}
		p.Open(post("/login")).WantStopped(429) // The address is refused before any of the body has come.
	})
}

func TestBackendSeesNothingOfARefusedLoginWhenHeadersAreHeld(t *testing.T) {
	if s := startHolding(t, lockoutRule).Limit(3, badLogin(ana)); s.Backend.Headers != nil {
		t.Errorf("the backend got %v", s.Backend.Headers)
	}
}

func TestQueryValuesAreChargedBeforeTheHeadGoesOn(t *testing.T) {
	p := startRules(t, lockoutRule)
	p.Pass(3, badLogin(ana))
	if s := p.Open(post("/login?email=ana@example.com")).WantStopped(429); s.Backend.Headers != nil {
		t.Errorf("the backend got %v", s.Backend.Headers)
	}
}

func TestResponseBeforeTheVerdictIsReplaced(t *testing.T) {
	p := startRules(t, lockoutRule)
	p.Pass(2, badLogin(ana))
	early := post("/login?email=ana@example.com").Answer(200, "set-cookie", "session=1")
	p.Open(early).Answer().WantStopped(400).WantHeader("set-cookie", "")
	// That success has cleared nothing, and a failure counts although the client is not told of it.
	p.Open(early.Answer(401)).Answer().WantStopped(400)
	p.Refuse(badLogin(ana))
}

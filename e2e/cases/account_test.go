package cases

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"weir/e2e/harness"
)

const (
	lockoutPolicy = `{"rules": [
		{"name": "lockout", "match": "POST /login", "key": "body:email|ip", "limit": "3/15m",
		 "count": {"status": [401]}, "reset": {"status": ["2xx"]}},
		{"name": "redirects", "match": "POST /session", "key": "body:email", "limit": "3/15m",
		 "count": {"status": [302], "header": {"location": "/login*"}}, "reset": {"status": [302], "header": {"location": "/"}}},
		{"name": "brief", "match": "POST /brief/login", "key": "body:email", "limit": "1/3s", "count": {"status": [401]}}
	]}`
	jsonType = "application/json"
	formType = "application/x-www-form-urlencoded"
	anaJSON  = `{"email": "ana@example.com"}`
)

func posted(contentType, body string) harness.Request {
	return harness.Request{Path: "/login", Header: harness.Header{"Content-Type": contentType}, Body: body}
}

func encoded(encoding, body string) harness.Request {
	request := posted(jsonType, body)
	request.Header["Content-Encoding"] = encoding
	return request
}

func compress[W io.WriteCloser](newWriter func(io.Writer) W, text string) string {
	var packed bytes.Buffer
	w := newWriter(&packed)
	_, _ = io.WriteString(w, text) // a Buffer cannot fail
	_ = w.Close()
	return packed.String()
}

func utf16LE(text string) string {
	var wide []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	return string(wide)
}

func guess(email string) harness.Request { return harness.Login("/login", email, "wrong") }

// anaInDisguise are logins in which some backend finds Ana's account.
var anaInDisguise = map[string]harness.Request{
	"capitals":            guess("ANA@Example.com"),
	"spaces":              guess(" ana@example. com "),
	"a circled letter":    guess("ⓐna@example.com"),
	"an accent":           guess("ána@example.com"),
	"a combining accent":  guess("a\u0301na@example.com"),
	"full width":          guess("ａｎａ＠example.com"),
	"an invisible letter": guess("a\u200bna@example.com"),

	"form":                   posted(formType, "password=x&email=ana%40example.com"),
	"multipart":              posted("multipart/form-data; boundary=b", "--b\r\nContent-Disposition: form-data; name=\"email\"\r\n\r\nana@example.com\r\n--b--\r\n"),
	"JSON as text":           posted("text/plain", anaJSON),
	"JSON as a form":         posted(formType, anaJSON),
	"no content type":        {Path: "/login", Body: anaJSON},
	"two content types":      {Path: "/login", Body: "email=ana@example.com", Repeat: http.Header{"Content-Type": {jsonType, formType}}},
	"a byte-order mark":      posted(jsonType, "\ufeff"+anaJSON),
	"UTF-16":                 posted(jsonType+"; charset=utf-16le", utf16LE(anaJSON)),
	"UTF-16, undeclared":     posted(jsonType, utf16LE("\ufeff"+anaJSON)),
	"escapes":                posted(jsonType, `{"\u0065mail": "\u0061na@example.com"}`),
	"text after the JSON":    posted(jsonType, anaJSON+"x"),
	"gzip":                   encoded("gzip", compress(gzip.NewWriter, anaJSON)),
	"deflate":                encoded("Deflate", compress(zlib.NewWriter, anaJSON)),
	"a list":                 posted(jsonType, `{"email": ["ana@example.com"]}`),
	"a list in a form":       posted(formType, "email[]=ana@example.com"),
	"a decoy first":          posted(jsonType, `{"email": "x1@example.com", "email": "ana@example.com"}`),
	"a decoy last":           posted(formType, "email=ana@example.com&email=x2@example.com"),
	"a decoy by letter case": posted(jsonType, `{"email": "x3@example.com", "EMAIL": "ana@example.com"}`),
	"only in the query":      {Path: "/login?email=ana%40example.com", Body: "{}"},
	"a decoy in the query":   {Path: "/login?email=x4@example.com", Body: anaJSON},
	"an upgrade header":      {Path: "/login", Body: anaJSON, Header: harness.Header{"Upgrade": "h2c"}},
}

func TestLockout(t *testing.T) {
	harness.Everywhere(t, harness.Setup{Policy: lockoutPolicy}, func(t *testing.T, envoy *harness.Envoy) {
		envoy.Expect(t, guess("ana@example.com"), 401, 401, 401)
		for name, request := range anaInDisguise {
			t.Run(name, func(t *testing.T) {
				wantRetryAfter(t, envoy.Expect(t, request.SentFrom(harness.NewClientIP()), 429), 900)
			})
		}
		t.Run("opaque bodies", func(t *testing.T) { checkOpaqueBodies(t, envoy) })
		if got := envoy.Backend.Completed("/login"); got != 3 {
			t.Errorf("%d logins reached the backend, want Ana's first 3", got)
		}

		t.Run("no account", func(t *testing.T) {
			for _, body := range []string{`{}`, `{"email": null}`, `{"email": {"$ne": 1}}`, `{"email": ""}`, `{"email": `} {
				envoy.Expect(t, posted(jsonType, body).SentFrom(harness.NewClientIP()), 401, 401, 401, 429)
			}
		})
		t.Run("a number counts as its text", func(t *testing.T) {
			envoy.Expect(t, posted(jsonType, `{"email": 4711}`), 401, 401, 401)
			envoy.Expect(t, guess("4711"), 429)
		})
		t.Run("a good login as a decoy or a look-alike clears nothing", func(t *testing.T) {
			envoy.Expect(t, guess("bo@example.com"), 401, 401)
			envoy.Expect(t, posted(formType, "email=eve@example.com&email=bo@example.com&password="+harness.Password), 200)
			envoy.Expect(t, harness.Login("/login", "bó@example.com", harness.Password), 200)
			envoy.Expect(t, guess("bo@example.com"), 401, 429)
		})
		t.Run("parallel guesses", func(t *testing.T) {
			slow := guess("cy@example.com")
			slow.Reply.Delay, slow.HTTP2 = 200*time.Millisecond, true
			harness.Parallel(t, 50, slow, envoy).Want(t, harness.Tally{401: 3, 429: 47})
		})
		t.Run("hanging up stays charged", func(t *testing.T) { checkAbandonedGuesses(t, envoy) })
		t.Run("a failure that is not a 401", func(t *testing.T) { checkRedirects(t, envoy) })
		t.Run("attempts do not prolong a lock", func(t *testing.T) {
			brief := harness.Login("/brief/login", "di@example.com", "wrong")
			envoy.Expect(t, brief, 401, 429)
			envoy.AwaitStatus(t, brief, 401)
		})
	})
}

func checkOpaqueBodies(t *testing.T, envoy *harness.Envoy) {
	padded := posted(jsonType, strings.Repeat(" ", 1<<20)+anaJSON)
	padded.HTTP2 = true // so that the early answer does not race with the upload
	envoy.Expect(t, padded, 413)

	// Two layers turn a gigabyte into a few kilobytes.
	megabyte := compress(gzip.NewWriter, strings.Repeat(" ", 1<<20))
	envoy.Expect(t, encoded("gzip, gzip", compress(gzip.NewWriter, strings.Repeat(megabyte, 1024))), 413)
	envoy.Expect(t, encoded("gzip", strings.Repeat(megabyte, 50)), 413)

	envoy.Expect(t, encoded("x-unheard-of", anaJSON), 415)
	envoy.Expect(t, posted(formType, "email=a&email=b&email=c&email=d&email=ana@example.com"), 400)
}

func checkAbandonedGuesses(t *testing.T, envoy *harness.Envoy) {
	slow := harness.Login("/login?slow", "ed@example.com", "wrong").WithReply(harness.Reply{Delay: time.Hour})
	delayed := envoy.Metric(t, `weir_delayed_total{rule="lockout"}`)
	var open []*harness.Pending
	for i := range 3 {
		slow.HTTP2 = i == 0
		open = append(open, envoy.Begin(t, slow))
	}
	envoy.Backend.AwaitCompleted(t, slow.Path, 3)
	waiting := envoy.Begin(t, guess("ed@example.com"))
	envoy.AwaitMetric(t, `weir_delayed_total{rule="lockout"}`, delayed+1)

	for _, request := range open {
		request.HangUp()
	}
	wantRetryAfter(t, waiting.Want(t, 429), 900)
}

func checkRedirects(t *testing.T, envoy *harness.Envoy) {
	login := harness.Login("/session", "fay@example.com", "any")
	failure := login.WithReply(harness.Reply{Status: 302, Header: harness.Header{"Location": "/login?error=1"}})
	success := login.WithReply(harness.Reply{Status: 302, Header: harness.Header{"Location": "/"}})
	envoy.Expect(t, failure, 302, 302)
	envoy.Expect(t, success, 302)
	envoy.Expect(t, failure, 302, 302)
	envoy.Expect(t, login.WithReply(harness.Reply{Status: 500}), 500, 500, 500)
	envoy.Expect(t, login.WithReply(harness.Reply{Abort: true}), 503, 503)
	envoy.Expect(t, failure, 302, 429)
}

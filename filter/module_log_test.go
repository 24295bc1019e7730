package filter_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

// wantLines waits for the log to be written, and wants exactly these lines of a kind in it.
func wantLines(t *testing.T, p *wasmhost.Proxy, kind string, want ...string) {
	t.Helper()
	p.Advance(2 * time.Second)
	var got []string
	for _, line := range p.Lines() {
		if strings.HasPrefix(line.Text, `{"event":"`+kind+`"`) {
			got = append(got, line.Text)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

const fromClient = `"address":"` + wasmhost.Client + `"`

func TestLockIsLoggedOnceAsItBegins(t *testing.T) {
	p := start(t, `{"hash": "none", "rules": [`+lockoutRule+`]}`)
	p.Pass(2, badLogin(ana))
	wantLines(t, p, "locked")
	p.Pass(1, badLogin(ana))
	const line = `{"event":"locked","rule":"lockout","key":"body=ana@example.com","method":"POST","path":"/login",` + fromClient + `,"count":1}`
	wantLines(t, p, "locked", line)
	p.Refuse(badLogin(ana))
	wantLines(t, p, "locked", line)
}

func TestLockThatIsNotEnforcedSaysSo(t *testing.T) {
	p := startRule(t, `"limit": "1/m", "count": {"status": 401}, "action": "flag"`)
	p.Pass(3, root.Answer(401))
	wantLines(t, p, "locked", `{"event":"locked","rule":"r","action":"flag","key":"ip=`+wasmhost.Client+`","method":"GET","path":"/",`+fromClient+`,"count":1}`)
}

func TestLockIsLoggedForItsOwnRequestAfterThatHasEnded(t *testing.T) {
	p := start(t, `{"log": {"request_id": "X-Trace", "fields": {"user": "claim:sub"}},
		"rules": [{"name": "r", "match": "/login", "key": "claim:sub", "limit": "1/m", "count": {"status": 401}}]}`, wasmhost.OnRedis())
	attempt := p.Send(get("/login").Claims(`{"sub": "ana"}`).Header("x-trace", "first").Answer(401))
	p.SlowRedis(50 * time.Millisecond)
	attempt.Answer()
	p.Pass(3, get("/other").Claims(`{"sub": "eve"}`).Header("x-trace", "later").From(otherClient))
	wantLines(t, p, "locked",
		`{"event":"locked","rule":"r","key":"claim:sub=ana","method":"GET","path":"/login",`+fromClient+`,"user":"ana","request_id":"first","count":1}`)
}

func TestLinesCarryWhatThePolicyAsksFor(t *testing.T) {
	p := start(t, `{"log": {"limit": true, "request_id": "x-request-id", "fields": {"user": "claim:name|claim:sub", "api_key": "header:x-key", "absent": "cookie:c"}},
		"rules": [{"name": "r", "key": "global", "limit": ["1/m", "9/h"], "algorithm": "fixed_window"}]}`)
	r := root.Claims(`{"sub": "a\"\nb"}`).Header("x-key", "secret")
	p.Pass(1, r)
	for _, id := range []string{`1"}`, "2", "3"} {
		p.Refuse(r.Header("x-request-id", id))
	}
	p.Refuse(root)
	common := `{"event":"refused","rule":"r","key":"global=#` + sha256Hex("all")[:32] + `","limit":1,"window":"1m","method":"GET","path":"/",` + fromClient
	fields := `,"user":"a\"\nb","api_key":"#` + sha256Hex("secret")[:32] + `","retry_after":60`
	wantLines(t, p, "refused",
		common+fields+`,"request_id":"1\"}","count":1}`,
		common+`,"retry_after":60,"count":1}`,
		common+fields+`,"request_id":"3","count":2}`)
}

func TestNoLineHasAQuery(t *testing.T) {
	p := start(t, `{"hash": "none", "log": {"fields": {"from": "header:referer", "uri": "header:x-original-uri", "note": "header:x-note"}},
		"rules": [{"name": "r", "limit": "1/m", "algorithm": "fixed_window"}]}`)
	r := get("/a?token=SECRET").Header("referer", "https://shop.example/reset?token=SECRET").Header("x-original-uri", "/b?token=SECRET").Header("x-note", "why?")
	p.Pass(1, r)
	p.Refuse(r)
	wantLines(t, p, "refused", `{"event":"refused","rule":"r","key":"ip=`+wasmhost.Client+`","method":"GET","path":"/a",`+fromClient+
		`,"from":"https://shop.example/reset","uri":"/b","note":"why?","retry_after":60,"count":1}`)
}

func TestLogOnRedis(t *testing.T) {
	wasmhost.RerunOnRedis(t, TestLockIsLoggedOnceAsItBegins, TestLockThatIsNotEnforcedSaysSo)
}

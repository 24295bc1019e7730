package cases

import (
	"net/http"
	"strings"
	"testing"

	"weir/e2e/harness"
)

const adminToken = "0123456789abcdef0123456789abcdef"

const adminPolicy = `{"admin": {"token": "` + adminToken + `"}, "rules": [
	{"name": "lockout", "match": "POST /login", "key": "body:email", "limit": "2/15m", "count": {"status": 401}},
	{"name": "ordinary", "limit": "1000/h"}
]}`

func adminRequest(target, key string) harness.Request {
	return harness.Request{Method: "POST", Path: target, Header: harness.Header{"X-Weir-Token": adminToken, "X-Weir-Key": key}}
}

func TestAWrongAdminTokenChangesNothing(t *testing.T) {
	spellings := []string{
		"/.weir/unlock", "/.weir/unlock/", "/.weir/unlock?rule=lockout", "/.weir/unlock?x-weir-token=" + adminToken, "/.WEIR/unlock", "//.weir/unlock",
		"/.weir//unlock", "/%2eweir/unlock", "/.weir%2funlock", "/.weir/%75nlock", "/a/../.weir/unlock", "/.weir/./unlock", "/.weir;a=b/unlock",
		"/.weir/unlock.json", "/.weir/block?rule=lockout&for=1h", "/.weir/status", "/.weir/", "/.weir",
	}
	harness.OnSharedData(t, harness.Setup{Policy: adminPolicy}, func(t *testing.T, envoy *harness.Envoy) {
		guess := harness.Login("/login", "ana@example.com", "wrong")
		envoy.Expect(t, guess, 401, 401, 429)
		for _, path := range spellings {
			for _, tokens := range [][]string{nil, {""}, {adminToken[1:]}, {adminToken + "0"}, {strings.ToUpper(adminToken)}, {"wrong", adminToken}} {
				request := harness.Request{Method: "POST", Path: path, Repeat: http.Header{"X-Weir-Token": tokens, "X-Weir-Key": {"body=ana@example.com"}}}
				if got := envoy.Do(t, request); got.Body != "ok" || got.Header.Get("X-RateLimit-Limit") != "1000" {
					t.Errorf("%s with %q got %d %q, want the backend's answer, counted", path, tokens, got.Status, got.Body)
				}
			}
		}
		envoy.Expect(t, guess, 429)
		envoy.Expect(t, adminRequest("/elsewhere", "body=ana@example.com"), 200)
		for _, received := range envoy.Backend.Received("/") {
			if received.Header.Get("X-Weir-Token")+received.Header.Get("X-Weir-Key") != "" {
				t.Fatalf("the backend got %v", received.Header)
			}
		}
		if strings.Contains(envoy.Log(), `"admin_`) {
			t.Error("a change was logged")
		}

		envoy.Expect(t, adminRequest("/.weir/unlock", "body=ana@example.com"), 200)
		envoy.Expect(t, guess, 401)
	})
}

func TestTheAdminPathAnswersWhateverTheRequestsShape(t *testing.T) {
	harness.Everywhere(t, harness.Setup{Policy: adminPolicy, HoldHeaders: true}, func(t *testing.T, envoy *harness.Envoy) {
		var volley []harness.Request
		for i := range 120 {
			request := adminRequest("/.weir/block?rule=ordinary&for=1h", "ip=127.0.0.1").SentFrom("127.0.0.1")
			request.HTTP2 = i%2 == 0
			if request.HTTP2 {
				request.Body = strings.Repeat("x", i%3*2000)
			}
			volley = append(volley, request)
		}
		for _, got := range harness.SendAll(t, volley, envoy) {
			if got.Status != 200 || !strings.Contains(got.Body, `"state":"blocked"`) || got.Header.Get("X-Weir-Store") == "" {
				t.Fatalf("got %d %s with %v", got.Status, got.Body, got.Header)
			}
		}
		if got := envoy.Expect(t, adminRequest("/.weir/block?rule=ordinary&for=soon", "ip=127.0.0.1"), 400); !strings.Contains(got.Body, `"for: want a duration`) {
			t.Errorf("got %s", got.Body)
		}
		if received := envoy.Backend.Received("/"); len(received) > 0 {
			t.Errorf("the backend got %s", received[0].Path)
		}
	})
}

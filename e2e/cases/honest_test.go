package cases

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
)

func TestHonestClientsAreToldTheTruth(t *testing.T) {
	setup := harness.Setup{Policy: `{"behind_weir": true, "rules": [
		{"name": "lockout", "match": "POST /login", "key": "body:email", "limit": "3/15m", "delay": "9s",
		 "count": {"status": 401}, "reset": {"status": "2xx"}},
		{"name": "dear", "match": "/dear", "limit": "10/1h", "cost": "header:x-cost"},
		{"name": "api", "match": "/api", "limit": "100/1h"},
		{"name": "calls", "match": "/shop.Catalog/", "limit": "1/1h", "algorithm": "anchored_window"},
		{"name": "sign_in", "match": "/shop.Auth/", "limit": "3/1h", "count": {"grpc_status": 16}},
		{"name": "inner", "match": "/flag", "limit": "1/1h", "algorithm": "anchored_window", "action": "flag"}
	]}`}
	harness.Everywhere(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		t.Run("good logins wait for each other", func(t *testing.T) {
			login := harness.Login("/login", "ana@example.com", harness.Password).WithReply(harness.Reply{Delay: 300 * time.Millisecond})
			harness.Parallel(t, 10, login, envoy).Want(t, harness.Tally{200: 10})
		})
		t.Run("a cost above the limit", func(t *testing.T) {
			refusal := envoy.Expect(t, harness.Request{Path: "/dear", Header: harness.Header{"X-Cost": "50"}}, 429)
			refusal.WantHeader(t, harness.Header{"Retry-After": ""})
			if !strings.Contains(refusal.Body, "cost_exceeds_limit") {
				t.Errorf("the body is %s", refusal.Body)
			}
		})
		t.Run("the tighter headers stand", func(t *testing.T) {
			for remaining, want := range map[string]string{"0": "5000", "4000": "100"} {
				reply := harness.Reply{Status: 429, Header: harness.Header{"X-RateLimit-Limit": "5000", "X-RateLimit-Remaining": remaining}}
				envoy.Expect(t, harness.Request{Path: "/api", Reply: reply}, 429).WantHeader(t, harness.Header{"X-RateLimit-Limit": want})
			}
		})
		t.Run("a gRPC client is told how long to wait", func(t *testing.T) {
			pushback := envoy.Expect(t, grpcCall("/shop.Catalog/List"), 200, 200).Header.Get("Grpc-Retry-Pushback-Ms")
			if wait, err := time.ParseDuration(pushback + "ms"); err != nil || wait < 59*time.Minute || wait > time.Hour {
				t.Errorf("the pushback is %q, want about an hour", pushback)
			}
		})
		t.Run("a call that the backend breaks off", func(t *testing.T) { checkBrokenCalls(t, envoy) })
		t.Run("the flag of a Weir in front", func(t *testing.T) {
			envoy.Expect(t, harness.Request{Path: "/flag", Header: harness.Header{"X-Weir-Flag": "outer"}}, 200, 200)
			for i, want := range []string{"outer", "outer,inner"} {
				if got := envoy.Backend.Received("/flag")[i].Header.Get("X-Weir-Flag"); got != want {
					t.Errorf("request %d had the flag %q, want %q", i+1, got, want)
				}
			}
		})
	})
}

func grpcCall(path string) harness.Request {
	return harness.Request{Path: path, HTTP2: true, Body: "\x00\x00\x00\x00\x00", Header: harness.Header{"Content-Type": "application/grpc"}}
}

func checkBrokenCalls(t *testing.T, envoy *harness.Envoy) {
	envoy.Backend.Handle("/shop.Auth/Broken", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/grpc")
		_ = http.NewResponseController(w).Flush()
		time.Sleep(20 * time.Millisecond)
		panic(http.ErrAbortHandler)
	})
	for range 5 {
		if response, err := envoy.Send(t.Context(), grpcCall("/shop.Auth/Broken")); err == nil {
			t.Errorf("the call was not broken off, and has the headers %v", response.Header)
		}
	}
	envoy.Backend.Await(t, "/shop.Auth/Broken", 5)
}

// The client sends its second message only once the backend has had the first.
func TestRuleThatDoesNotEnforceLetsAStreamFlow(t *testing.T) {
	for _, c := range []struct {
		action       string
		holdsHeaders bool
	}{{"shadow", false}, {"shadow", true}, {"flag", true}} {
		t.Run(fmt.Sprintf("%s, hold_headers %t", c.action, c.holdsHeaders), func(t *testing.T) {
			policy := `{"rules": [{"name": "r", "key": "body:email", "limit": "1/h", "action": "` + c.action + `"}]}`
			harness.Everywhere(t, harness.Setup{Policy: policy, HoldHeaders: c.holdsHeaders}, func(t *testing.T, envoy *harness.Envoy) {
				reader, writer := io.Pipe()
				envoy.Backend.Handle("/chat.Chat/Talk", func(w http.ResponseWriter, r *http.Request) {
					_, _ = io.CopyN(w, r.Body, 3)
					_, _ = io.WriteString(writer, "two")
					_, _ = io.CopyN(w, r.Body, 3)
					writer.Close()
					_, _ = io.Copy(w, r.Body)
				})
				request := grpcCall("/chat.Chat/Talk")
				request.Body, request.Stream = "", io.MultiReader(strings.NewReader("one"), reader)
				if got := envoy.Expect(t, request, 200).Body; got != "onetwo" {
					t.Errorf("the backend echoed %q", got)
				}
			})
		})
	}
}

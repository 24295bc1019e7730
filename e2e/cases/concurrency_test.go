package cases

import (
	"net"
	"net/http"
	"testing"
	"time"

	"weir/e2e/harness"
)

// interloper ends a request after Weir has passed it, as its X-Interlope header asks.
const interloper = `name: envoy.filters.http.lua
typed_config:
  "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
  default_source_code:
    inline_string: |
      function envoy_on_request(request)
        local wish = request:headers():get("x-interlope")
        if wish == "refuse" then request:respond({[":status"] = "403"}, "no") end
        if wish == "time out" then request:headers():add("x-envoy-upstream-rq-timeout-ms", "50") end
      end`

var forever = harness.Reply{Delay: time.Hour}

// streamEndings each send a request from an address, and end it in a different way.
var streamEndings = map[string]func(t *testing.T, envoy *harness.Envoy, from string){
	"a response": func(t *testing.T, envoy *harness.Envoy, from string) {
		envoy.Expect(t, harness.Request{From: from}, 200)
	},
	"trailers": func(t *testing.T, envoy *harness.Envoy, from string) {
		envoy.Expect(t, harness.Request{From: from, HTTP2: true, Reply: harness.Reply{Trailer: harness.Header{"Sum": "1"}}}, 200)
	},
	"the backend breaks off": func(t *testing.T, envoy *harness.Envoy, from string) {
		envoy.Expect(t, harness.Request{From: from, Reply: harness.Reply{Abort: true}}, 503)
	},
	"the backend breaks off in mid-response": func(t *testing.T, envoy *harness.Envoy, from string) {
		envoy.Backend.Handle("/broken", func(w http.ResponseWriter, _ *http.Request) {
			_ = http.NewResponseController(w).Flush()
			panic(http.ErrAbortHandler)
		})
		if response, err := envoy.Send(t.Context(), harness.Request{Path: "/broken", From: from}); err == nil && response.Status == 200 {
			t.Error("the response arrived whole")
		}
	},
	"the backend answers before the body ends": func(t *testing.T, envoy *harness.Envoy, from string) {
		envoy.SendHead(t, "POST /", "X-Forwarded-For: "+from, "Content-Length: 9", `X-Backend-Reply: {"Early": true}`).Response(t).Want(t, 200)
	},
	"a timeout": func(t *testing.T, envoy *harness.Envoy, from string) {
		envoy.Expect(t, harness.Request{From: from, Header: harness.Header{"X-Interlope": "time out"}, Reply: forever}, 504)
	},
	"a later filter refuses": func(t *testing.T, envoy *harness.Envoy, from string) {
		envoy.Expect(t, harness.Request{From: from, Header: harness.Header{"X-Interlope": "refuse"}}, 403)
	},
	"a body rule refuses": func(t *testing.T, envoy *harness.Envoy, from string) {
		envoy.Expect(t, harness.Login("/read", from, ""), 200)
		envoy.Expect(t, harness.Login("/read", from, "").SentFrom(from), 429)
	},
	"the body is rejected": func(t *testing.T, envoy *harness.Envoy, from string) {
		envoy.SendHead(t, "POST /read", "X-Forwarded-For: "+from, "Content-Length: 1000000").Response(t).Want(t, 413)
	},
	"the client hangs up": func(t *testing.T, envoy *harness.Envoy, from string) {
		request := envoy.Begin(t, harness.Request{Path: "/" + from + "/", From: from, Reply: forever})
		envoy.Backend.Await(t, "/"+from+"/", 1)
		request.HangUp()
	},
	"the client resets its stream": func(t *testing.T, envoy *harness.Envoy, from string) {
		request := envoy.Begin(t, harness.Request{Path: "/" + from + "/", From: from, Reply: forever, HTTP2: true})
		envoy.Backend.Await(t, "/"+from+"/", 1)
		request.HangUp()
	},
	"the client resets its connection while the body is buffered": func(t *testing.T, envoy *harness.Envoy, from string) {
		raw := envoy.SendHead(t, "POST /read?"+from+"/", "X-Forwarded-For: "+from, "Content-Length: 9")
		raw.Send(t, "{")
		envoy.Backend.Await(t, "/read?"+from+"/", 1)
		_ = raw.Conn.(*net.TCPConn).SetLinger(0)
		_ = raw.Close()
	},
	"the client garbles a chunk": func(t *testing.T, envoy *harness.Envoy, from string) {
		raw := envoy.SendHead(t, "POST /"+from+"/", "X-Forwarded-For: "+from, "Transfer-Encoding: chunked")
		envoy.Backend.Await(t, "/"+from+"/", 1)
		raw.Send(t, "not a size\r\n")
		raw.Response(t).Want(t, 400)
	},
}

func TestConcurrency(t *testing.T) {
	setup := harness.Setup{After: []string{interloper}, Policy: `{"rules": [
		{"name": "one", "unless": {"ip": "127.0.0.1/32"}, "except": "/five", "algorithm": "concurrency", "limit": 1},
		{"name": "five", "match": "/five", "algorithm": "concurrency", "limit": 5},
		{"name": "reader", "match": "/read", "key": "body:email", "limit": "1/h"}
	]}`}
	harness.Everywhere(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		t.Run("admits exactly its limit", func(t *testing.T) {
			release := envoy.Backend.Stall(t, "/five", 200)
			var open []*harness.Pending
			for range 5 {
				open = append(open, envoy.Begin(t, harness.Request{Path: "/five"}))
			}
			envoy.Backend.Await(t, "/five", 5)
			harness.Parallel(t, 20, harness.Request{Path: "/five"}, envoy).Want(t, harness.Tally{429: 20})
			release()
			for _, request := range open {
				request.Want(t, 200)
			}
		})
		t.Run("keeps the slot until the response has ended", func(t *testing.T) {
			envoy.Backend.Handle("/events", func(w http.ResponseWriter, r *http.Request) {
				_ = http.NewResponseController(w).Flush()
				<-r.Context().Done()
			})
			raw := envoy.SendHead(t, "GET /events", "X-Forwarded-For: 203.0.113.7")
			if _, err := raw.Read(make([]byte, 1)); err != nil {
				t.Fatal(err)
			}
			envoy.Expect(t, harness.Request{From: "203.0.113.7"}, 429)
			_ = raw.Close()
			envoy.AwaitStatus(t, harness.Request{From: "203.0.113.7"}, 200)
		})
		for name, end := range streamEndings {
			t.Run("frees the slot after: "+name, func(t *testing.T) {
				from := harness.NewClientIP()
				end(t, envoy, from)
				envoy.AwaitStatus(t, harness.Request{From: from}, 200)
			})
		}
	})
}

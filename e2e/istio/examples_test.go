package istio

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/render"
	"weir/internal/testbed/testserver"
)

// Each example has deploy/istio/policy.json: 300 requests a minute for each user, and a lockout after 5 failures.
func TestExamplesWorkInEnvoy(t *testing.T) {
	for i, name := range examples(t) {
		version := []envoybin.Version{envoybin.Newest, envoybin.Oldest}[i%2]
		t.Run(fmt.Sprint(name, " on ", version), func(t *testing.T) {
			t.Parallel()
			redis := testserver.Redis(t, testserver.WithPassword(redisPassword))
			selected := pod{IsSidecar: strings.Contains(name, "sidecar")}
			if strings.Contains(name, "gateway-api") {
				selected.Gateway = "edge"
			}
			envoy := borrowProxy(t, version, selected)
			envoy.Apply(t, exampleOn(t, name, redis))

			t.Run("claims are verified first", func(t *testing.T) { testClaims(t, envoy) })
			byEnvoyFilter := !strings.Contains(name, "wasmplugin") && !strings.Contains(name, "trafficextension")
			t.Run("lockout", func(t *testing.T) { testLockout(t, envoy, byEnvoyFilter) })
			t.Run("CORS", func(t *testing.T) { testCORS(t, envoy, byEnvoyFilter) })
			if strings.Contains(name, "routes") {
				envoy.Expect(t, harness.Request{Path: "/export"}, 200, 200, 429)
				envoy.Expect(t, harness.Request{Path: "/other"}, 200, 200, 200)
			}
			if keys := redis.Client.DBSize(t.Context()).Val(); (keys > 0) != strings.Contains(name, "redis") {
				t.Errorf("Redis has %d keys", keys)
			}
		})
	}
}

// exampleOn returns an example that counts in the test's Redis.
func exampleOn(t *testing.T, name string, redis *testserver.RedisServer) string {
	example := pointAt(harness.ReadFile(t, "deploy/istio/"+name), redis)
	// On a busy machine the default timeout can pass before Redis answers, and the count would then be off.
	return strings.Replace(example, `"type": "redis",`, `"type": "redis", "timeout": "5s",`, 1)
}

func testClaims(t *testing.T, envoy *proxy) {
	for _, user := range []string{"ana", "bo"} {
		response := envoy.Expect(t, harness.Request{Token: harness.Token(t, harness.Claims{"sub": user})}, 200)
		if got := response.Header.Get("X-RateLimit-Remaining"); got != "299" {
			t.Errorf("%s has %q requests left, want 299", user, got)
		}
	}
}

func testLockout(t *testing.T, envoy *proxy, byEnvoyFilter bool) {
	envoy.Expect(t, harness.Login("/auth/login", "ana@example.com", "guess"), 401, 401, 401, 401, 401, 429)
	if got := envoy.Backend.Completed("/auth/login"); got != 5 {
		t.Errorf("%d passwords reached the backend, want 5", got)
	}
	if heads := len(envoy.Backend.Received("/auth/login")); byEnvoyFilter && heads != 5 {
		t.Errorf("the backend saw the headers of %d requests, want 5", heads)
	}
}

// The manual says that only the EnvoyFilter comes after CORS.
func testCORS(t *testing.T, envoy *proxy, byEnvoyFilter bool) {
	request := harness.Request{Token: harness.Token(t, harness.Claims{"sub": "cy"}), Header: harness.Header{"Origin": "https://app.example"}}
	responses := harness.SendAll(t, slices.Repeat([]harness.Request{request}, 350), envoy)
	i := slices.IndexFunc(responses, func(r harness.Response) bool { return r.Status == http.StatusTooManyRequests })
	if i < 0 {
		t.Fatalf("nothing was refused: %v", harness.Count(responses))
	}
	if readable := responses[i].Header.Get("Access-Control-Allow-Origin") != ""; readable != byEnvoyFilter {
		t.Errorf("the refusal has CORS headers: %t, want %t", readable, byEnvoyFilter)
	}
}

func TestEnvoyFilterReachesEveryKindOfStore(t *testing.T) {
	for name, connect := range map[string]func(*testing.T, *render.Weir){
		"Cluster": func(t *testing.T, weir *render.Weir) {
			weir.Redis = &render.Redis{Addresses: testserver.RedisCluster(t).Addrs(), Cluster: true}
		},
		"TLS and a user": func(t *testing.T, weir *render.Weir) {
			server := testserver.Redis(t, testserver.WithTLS(), testserver.WithPassword("another"))
			must(t, server.Client.Do(t.Context(), "ACL", "SETUSER", "weir", "on", ">"+redisPassword, "~rl:*", "+@all").Err())
			weir.Redis = &render.Redis{
				Addresses: []string{server.Addr}, TLS: true, CAFile: server.CAFile, ServerName: "localhost",
				Username: "weir", PasswordEnv: "REDIS_PASSWORD",
			}
		},
		"Webdis": func(t *testing.T, weir *render.Weir) {
			weir.Webdis = &render.Webdis{Address: testserver.Webdis(t, testserver.Redis(t).Addr).Addr}
		},
	} {
		t.Run(name, func(t *testing.T) {
			target := render.EnvoyFilter{TrustedHops: 1, Weir: render.Weir{
				Module: render.Module{Location: mountedModule},
				Policy: []byte(`{"store": {"timeout": "5s"}, "on_store_error": "deny", "rules": [{"name": "api", "limit": "2/1h", "algorithm": "sliding_log"}]}`),
			}}
			connect(t, &target.Weir)
			// A shared process would lose the Cluster afterwards, which can crash the oldest Envoy.
			envoy := startPod(t, envoybin.Oldest, pod{}, manifestsOf(t, target))
			wantAccepted(t, envoy.settle(t))

			harness.Eventually(t, func() error { // Envoy serves before it has found a Cluster's nodes
				if status := envoy.Do(t, harness.Request{From: harness.NewClientIP()}).Status; status != http.StatusOK {
					return fmt.Errorf("status %d", status)
				}
				return nil
			})
			for range 2 { // two clients, which only the trusted hop tells apart
				envoy.Expect(t, harness.Request{From: harness.NewClientIP()}, 200, 200, 429)
			}
		})
	}
}

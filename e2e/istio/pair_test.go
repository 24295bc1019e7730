package istio

import (
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// Both examples have one policy and one Redis, and here both see one address. Only their prefixes keep the counts apart.
func TestGatewayAndSidecarExamplesEachCountARequestOnce(t *testing.T) {
	redis, backend := testserver.Redis(t, testserver.WithPassword(redisPassword)), harness.NewBackend(t)
	start := func(example, upstream string) *harness.Envoy {
		return startProxyBefore(t, upstream, envoybin.Newest, exampleOn(t, example, redis))
	}
	gateway := start("gateway-redis.yaml", start("sidecar-redis.yaml", backend.Addr).Addr)

	gateway.Expect(t, harness.Login("/auth/login", "ana@example.com", "guess"), 401, 401, 401, 401, 401, 429)
	for _, prefix := range []string{"rl", "shop-api"} {
		if keys := redis.Client.Keys(t.Context(), prefix+":v1:lockout:*").Val(); len(keys) != 1 {
			t.Errorf("under the prefix %s, Redis has the lockouts %q", prefix, keys)
		}
	}
}

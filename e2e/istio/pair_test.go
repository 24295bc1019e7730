package istio

import (
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// Both examples have one policy and one Redis, and here both see one address. Only their prefixes keep the counts apart.
func TestGatewayAndSidecarExamplesEachCountARequestOnce(t *testing.T) {
	redis := testserver.Redis(t, testserver.WithPassword(redisPassword))
	sidecar := borrowProxy(t, envoybin.Oldest, pod{IsSidecar: true})
	sidecar.Apply(t, exampleOn(t, "sidecar-redis.yaml", redis))
	gateway := borrowProxy(t, envoybin.Newest, pod{Services: map[string]string{"backend": sidecar.Addr}})
	gateway.Apply(t, exampleOn(t, "gateway-redis.yaml", redis))

	gateway.Expect(t, harness.Login("/auth/login", "ana@example.com", "guess"), 401, 401, 401, 401, 401, 429)
	for _, prefix := range []string{"rl", "shop-api"} {
		if keys := redis.Client.Keys(t.Context(), prefix+":v1:lockout:*").Val(); len(keys) != 1 {
			t.Errorf("under the prefix %s, Redis has the lockouts %q", prefix, keys)
		}
	}
}

package run_test

import (
	"net/url"
	"os/exec"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

func TestAPIKeysFindsItsRedisByREDISURL(t *testing.T) {
	t.Parallel()
	const password = "hunter2, /@"
	redis, policy := testserver.Redis(t, testserver.WithPassword(password)), harness.Path(t, "policies/api-keys.json")
	env := []string{
		"REDIS_URL=" + (&url.URL{Scheme: "redis", User: url.UserPassword("", password), Host: redis.Addr, Path: "/0"}).String(),
		"WEIR_STORE=redis", "WEIR_TIMEOUT=15s", `API_KEY_LIMITS={"k-1": "2/3000d"}`,
	}
	cmd, listen := weirRun(t, t.TempDir(), envoybin.Newest, policy)
	cmd.Env = append(cmd.Env, env...)
	p := start(t, cmd, listen)
	p.Expect(t, harness.Request{Header: harness.Header{"X-Api-Key": "k-1"}}, 200, 200, 429)

	status := exec.Command(harness.Command(t), "status", policy, "k-1")
	status.Env = env
	if output, err := status.CombinedOutput(); err != nil || !strings.Contains(string(output), "limited") {
		t.Errorf("Redis lacks the count: %v\n%s", err, output)
	}
	if strings.Contains(p.Output(), "hunter2") {
		t.Error("the command printed the password")
	}
}

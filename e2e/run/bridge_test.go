package run_test

import (
	"fmt"
	"path/filepath"
	"strconv"
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// Under this policy, a request that does not reach Redis gets 503.
func strictOnRedis(limit string) string {
	return fmt.Sprintf(`{"store": {"timeout": "20s"}, "on_store_error": "deny",
		"rules": [{"name": "api", "match": "/api", "limit": %q, "algorithm": "anchored_window"}]}`, limit)
}

func TestTheBridgeFollowsTheFilterToANewVM(t *testing.T) {
	t.Parallel()
	const (
		// Envoy makes one VM to clone from, one for its main thread, and one for each of two workers.
		vmsOfAPlugin = 4
		// The keeper stays in those that Envoy started with, which are not the workers'.
		vmsOfTheKeeper = 2
		ample          = 1_000_000
	)
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		t.Parallel()
		dir, admin := t.TempDir(), testserver.FreeAddr(t)
		write(t, dir, "weir.wasm", readModule(t))
		write(t, dir, "policy.json", strictOnRedis(fmt.Sprint(ample, "/h")))
		cmd, listen := weirRun(t, dir, version, "policy.json", "--redis", testserver.Redis(t).Addr,
			"--admin", admin, "--wasm", filepath.Join(dir, "weir.wasm"))
		p, envoy := start(t, cmd, listen), &harness.Envoy{AdminAddr: admin}
		awaitVMs := func(want int64) {
			t.Helper()
			harness.Eventually(t, func() error {
				if got := envoy.Stat(t, "wasm.envoy.wasm.runtime.v8.active"); got != want {
					return fmt.Errorf("%d VMs, want %d", got, want)
				}
				return nil
			})
		}
		api := harness.Request{Path: "/api"}
		load := harness.StartLoad(t, api, p.Client)
		load.Await(t, 50)
		awaitVMs(vmsOfAPlugin)

		p.edit(t, applied, func() { write(t, dir, "policy.json", strictOnRedis(fmt.Sprint("${LIMIT:-", ample, "/h}"))) })
		load.Await(t, 50)
		p.edit(t, applied, func() {
			write(t, dir, "weir.wasm", readModule(t)+harness.EmptySection)
			write(t, dir, "policy.json", strictOnRedis(fmt.Sprint("${QUOTA:-", ample, "/h}")))
		})
		awaitVMs(vmsOfAPlugin + vmsOfTheKeeper)

		tally := load.Stop(t)
		tally.Want(t, harness.Tally{200: tally[200]})
		p.Expect(t, api, 200).WantHeader(t, harness.Header{"X-RateLimit-Remaining": strconv.Itoa(ample - tally[200] - 1)})
	})
}

package run_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// lastingPolicy has a lock, a block, and a budget that cannot roll over during a test.
func lastingPolicy(fields string) string {
	return fmt.Sprintf(`{%s "rules": [%s,
  {"name": "budget", "match": "/budget", "limit": "4/300d", "algorithm": "anchored_window"},
  {"name": "banned", "match": "/banned", "limit": "100/s", "block": "1h", "block_on": {"status": 403}}]}`, fields, reservingRules)
}

func TestTheLocalStoreOutlivesItsProxy(t *testing.T) {
	t.Parallel()
	dir, stateHome, backend := t.TempDir(), t.TempDir(), harness.NewBackend(t)
	listen, admin := testserver.FreeAddr(t), testserver.FreeAddr(t)
	next := func(t *testing.T, version envoybin.Version, workDir string, args ...string) *proxy {
		t.Helper()
		cmd, _ := weirRun(t, workDir, version, append(args, "--upstream", "http://"+backend.Addr, "--listen", listen, "--admin", admin)...)
		cmd.Env = append(cmd.Env, "XDG_STATE_HOME="+stateHome)
		return start(t, cmd, listen)
	}
	readState := func(t *testing.T) (path string, content []byte) {
		t.Helper()
		paths, err := filepath.Glob(filepath.Join(stateHome, "weir", "*.state"))
		if err != nil || len(paths) != 1 {
			t.Fatalf("want one state file, got %v, %v", paths, err)
		}
		content, err = os.ReadFile(paths[0])
		must(t, err)
		return paths[0], content
	}
	ana, bo := harness.Login("/login/now", "ana@example.com", "guess"), harness.Login("/login/now", "bo@example.com", "guess")
	budget, banned := harness.Request{Path: "/budget"}, harness.Request{Path: "/banned"}

	t.Run("a stop", func(t *testing.T) {
		write(t, dir, "policy.json", lastingPolicy(""))
		p := next(t, envoybin.Newest, dir, "policy.json")
		p.Expect(t, ana, 401, 401, 401, 429)
		p.Expect(t, banned.WithReply(harness.Reply{Status: 403}), 403)
		p.Expect(t, budget, 200, 200)
		p.signal(t, syscall.SIGTERM)
		p.wantCleanExit(t)
	})
	t.Run("a kill, after a move to a Redis that is down, from another directory", func(t *testing.T) {
		write(t, dir, "policy.json", lastingPolicy(`"store": {"max_keys": 500}, "on_store_error": "local",`))
		p := next(t, envoybin.Oldest, t.TempDir(), filepath.Join(dir, "policy.json"), "--redis", testserver.FreeAddr(t))
		p.Expect(t, ana, 429)
		p.Expect(t, banned, 429)
		p.Expect(t, budget, 200)
		p.Expect(t, bo, 401, 401, 401, 429)
		p.beginLogins(t, backend, "cy@example.com")
		p.takeBothSlots(t, backend)

		// A save that was under way may lack the above, but not the one that follows it.
		for i := range 2 {
			_, before := readState(t)
			p.Expect(t, harness.Login("/login/now", fmt.Sprint("user", i), "guess"), 401)
			harness.Eventually(t, func() error {
				if _, now := readState(t); bytes.Equal(now, before) {
					return errors.New("the state file has not changed")
				}
				return nil
			})
		}
		p.signal(t, syscall.SIGKILL)
		awaitClosed(t, listen)
		awaitClosed(t, admin)
	})
	t.Run("what the kill has left", func(t *testing.T) {
		write(t, dir, "policy.json", lastingPolicy(""))
		p := next(t, envoybin.Newest, dir, "policy.json")
		p.Expect(t, ana, 429)
		p.Expect(t, bo, 429)
		p.Expect(t, budget, 200, 429)
		p.Expect(t, harness.Login("/login/now", "cy@example.com", harness.Password), 200)
		p.Expect(t, harness.Request{Path: "/slot/free"}, 200)
	})
	t.Run("a file that is cut short", func(t *testing.T) {
		path, content := readState(t)
		must(t, os.WriteFile(path, content[:len(content)-1], 0o600))
		p := next(t, envoybin.Newest, dir, "policy.json")
		if want := "set aside as " + path + ".damaged-1"; !strings.Contains(p.Output(), want) {
			t.Errorf("the command has not said %q", want)
		}
		p.Expect(t, ana, 401)
	})
}

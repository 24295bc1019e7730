package run_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"
	"sigs.k8s.io/yaml"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

var (
	pageCommand = regexp.MustCompile(`(?m)^weir render .*`)
	pageYAML    = regexp.MustCompile("(?s)```yaml\n(.*?)```")
	pageFlag    = regexp.MustCompile("`(--[a-z0-9-]+)")
)

// A reader follows docs/envoy.md, with a directory in place of /etc/envoy.
type reader struct{ dir, page string }

func newReader(t *testing.T) reader {
	t.Helper()
	dir := t.TempDir()
	write(t, dir, "weir.wasm", readModule(t))
	write(t, dir, "policy.yaml", limitOf(1, ""))
	return reader{dir, strings.ReplaceAll(harness.ReadFile(t, "docs/envoy.md"), "/etc/envoy", dir)}
}

func (r reader) run(t *testing.T, line string) (string, error) {
	t.Helper()
	cmd := exec.Command(harness.Command(t), strings.Fields(line)[1:]...)
	cmd.Dir = r.dir
	output, err := cmd.CombinedOutput()
	return string(output), err
}

// writeFilter is step 1.
func (r reader) writeFilter(t *testing.T, policy, flags string) (string, error) {
	t.Helper()
	write(t, r.dir, "policy.yaml", policy)
	return r.run(t, pageCommand.FindAllString(r.page, -1)[1]+" "+flags)
}

// launch adds the page's YAML, and Redis's parts if there are any, to testdata/own.yaml.
func (r reader) launch(t *testing.T, version envoybin.Version) *harness.Envoy {
	t.Helper()
	listen, admin, snippets := testserver.FreeAddr(t), testserver.FreeAddr(t), pageYAML.FindAllStringSubmatch(r.page, -1)
	port := func(addr string) string { return addr[strings.LastIndex(addr, ":")+1:] }
	own := strings.NewReplacer("LISTEN_PORT", port(listen), "ADMIN_PORT", port(admin), "BACKEND_PORT", port(harness.NewBackend(t).Addr),
		"# The page's filter goes here.", strings.ReplaceAll(snippets[0][1], "\n", "\n          "),
	).Replace(harness.ReadFile(t, "e2e/run/testdata/own.yaml")) + snippets[1][1]

	written, err := os.ReadFile(filepath.Join(r.dir, "weir", "envoy.yaml"))
	must(t, err)
	written, err = yaml.YAMLToJSON(written)
	must(t, err)
	redisParts := func(kind string) (items string) {
		for _, part := range gjson.GetBytes(written, "static_resources."+kind+`.#(name%"weir_redis*")#`).Array() {
			items += "  - " + part.Raw + "\n"
		}
		return items
	}
	if listeners := redisParts("listeners"); listeners != "" {
		own = strings.Replace(own, "  clusters:\n", listeners+"  clusters:\n"+redisParts("clusters"), 1)
		own += "bootstrap_extensions: " + gjson.GetBytes(written, "bootstrap_extensions").Raw
	}
	return harness.Launch(t, harness.Bootstrap{YAML: []byte(own), Addr: listen, AdminAddr: admin, Version: version})
}

func TestThePagesCommandsAndFlags(t *testing.T) {
	r := newReader(t)
	for _, line := range pageCommand.FindAllString(r.page, -1) {
		if output, err := r.run(t, line); err != nil {
			t.Errorf("%s: %v\n%s", line, err, output)
		}
	}
	help, err := r.run(t, "weir render envoy --help")
	must(t, err)
	runHelp, err := r.run(t, "weir run --help")
	must(t, err)
	for _, flag := range pageFlag.FindAllStringSubmatch(r.page, -1) {
		if !slices.Contains(strings.Fields(help+runHelp), flag[1]) {
			t.Errorf("neither weir run nor weir render envoy has the flag %s", flag[1])
		}
	}
}

func TestWeirInOnesOwnEnvoy(t *testing.T) {
	t.Parallel()
	t.Run("the oldest", func(t *testing.T) { testOwnEnvoy(t, envoybin.Oldest, "") })
	t.Run("the newest, with Redis", func(t *testing.T) {
		redis := testserver.Redis(t)
		testOwnEnvoy(t, envoybin.Newest, "--redis "+redis.Addr)
		if redis.Client.DBSize(t.Context()).Val() == 0 {
			t.Error("nothing was counted in Redis")
		}
	})
}

func testOwnEnvoy(t *testing.T, version envoybin.Version, flags string) {
	const updates = "extension_config_discovery.http_filter.weir.update_"
	r, api, store := newReader(t), harness.Request{Path: "/api"}, ""
	if flags != "" {
		store = `"store": {"timeout": "20s"},`
	}
	apply := func(limit int) {
		t.Helper()
		if said, err := r.writeFilter(t, limitOf(limit, store), flags); err != nil {
			t.Fatalf("%v: %s", err, said)
		}
	}
	apply(1)
	envoy := r.launch(t, version)
	await := func(stat string, atLeast int64) {
		t.Helper()
		harness.Eventually(t, func() error {
			if got := envoy.Stat(t, updates+stat); got < atLeast {
				return fmt.Errorf("%s is %d", stat, got)
			}
			return nil
		})
	}
	envoy.Expect(t, api, 200, 429)
	keptAlive := envoy.SendHead(t, "GET /")
	keptAlive.Response(t).Want(t, 200)
	defer keepBusy(t, envoy.Client)()

	apply(2)
	await("success", 2)
	harness.Eventually(t, func() error {
		if got := envoy.Do(t, api); got.Header.Get("X-RateLimit-Limit") != "2" || got.Status != 429 {
			return fmt.Errorf("got %d with %v", got.Status, got.Header)
		}
		return nil
	})

	for want, change := range map[string]struct{ policy, flags string }{
		"unknown field":   {limitOf(9, `"typo": 1,`), flags},
		"needs a restart": {limitOf(9, store), "--redis " + testserver.FreeAddr(t)},
	} {
		if said, err := r.writeFilter(t, change.policy, change.flags); err == nil || !strings.Contains(said, want) {
			t.Errorf("want an error with %q; got %v: %s", want, err, said)
		}
	}
	write(t, r.dir, "weir.wasm", "not a module")
	apply(9)
	await("rejected", 1)

	must(t, keptAlive.SetDeadline(time.Now().Add(patience)))
	keptAlive.Send(t, "GET /api HTTP/1.1\r\nHost: shop\r\n\r\n")
	keptAlive.Response(t).WantHeader(t, harness.Header{"X-RateLimit-Limit": "2"})
}

func TestAForcedChangeOfStoreFailsNoRequest(t *testing.T) {
	t.Parallel()
	r, redis, api := newReader(t), "--redis "+testserver.Redis(t).Addr, harness.Request{Path: "/api"}
	apply := func(limit int, flags string) {
		t.Helper()
		if said, err := r.writeFilter(t, limitOf(limit, `"store": {"timeout": "20s"}, "on_store_error": "deny",`), flags+" --force"); err != nil {
			t.Fatalf("%v: %s", err, said)
		}
	}
	for first, flags := range map[string][]string{"": {redis, ""}, redis: {"", redis}} {
		apply(1_000_000, first)
		envoy := r.launch(t, envoybin.Newest)
		load := harness.StartLoad(t, api, envoy)
		for i, flags := range flags {
			load.Await(t, 50)
			apply(2_000_000+i, flags)
			harness.Eventually(t, func() error {
				if got := envoy.Do(t, api); got.Header.Get("X-RateLimit-Limit") != fmt.Sprint(2_000_000+i) {
					return fmt.Errorf("got %d with %v", got.Status, got.Header)
				}
				return nil
			})
		}
		load.Await(t, 50)
		if tally := load.Stop(t); len(tally) != 1 || tally[200] == 0 {
			t.Errorf("starting with %q: statuses under load: %v", first, tally)
		}
	}
}

func TestOnesOwnEnvoyAnswers500WithoutTheModule(t *testing.T) {
	r := newReader(t)
	_, err := r.writeFilter(t, limitOf(1, ""), "")
	must(t, err)
	must(t, os.Remove(filepath.Join(r.dir, "weir.wasm")))
	r.launch(t, envoybin.Newest).Expect(t, harness.Request{}, 500)
}

package run_test

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

func limitOf(limit int, fields string) string {
	return fmt.Sprintf(`{%s "rules": [{"name": "api", "match": "/api", "limit": "%d/h", "algorithm": "anchored_window"}]}`, fields, limit)
}

func TestTimeoutsAndEditsThatCannotBeApplied(t *testing.T) {
	t.Parallel()
	dir, module := t.TempDir(), readModule(t)
	write(t, dir, "weir.wasm", module)
	write(t, dir, "keys.json", string(harness.JWKS(t)))
	write(t, dir, "policy.json", limitOf(1, ""))
	cmd, listen := weirRun(t, dir, envoybin.Newest, "policy.json", "--wasm", "weir.wasm", "--upstream", newBackend(t).url, "--jwks", "keys.json",
		"--timeout", "6s", "--stream-idle-timeout", "4s", "--headers-timeout", "1s", "--buffer-limit", "100000", "--access-log", filepath.Join(dir, "access.log"))
	p := start(t, cmd, listen)

	// Envoy's access log says which timeout has ended a request.
	endsBy := func(timeout, request string) func(*testing.T) {
		return func(t *testing.T) {
			conn := p.Dial(t)
			fmt.Fprint(conn, request)
			_, err := io.ReadAll(conn)
			must(t, err)
			harness.Eventually(t, func() error {
				if log, _ := os.ReadFile(filepath.Join(dir, "access.log")); !strings.Contains(string(log), timeout) {
					return fmt.Errorf("no %s in:\n%s", timeout, log)
				}
				return nil
			})
		}
	}
	together(t, map[string]func(*testing.T){
		"--timeout":             endsBy("response_timeout", "GET /events HTTP/1.0\r\n\r\n"),
		"--stream-idle-timeout": endsBy("stream_idle_timeout", "GET /slow HTTP/1.0\r\n\r\n"),
		"--headers-timeout":     endsBy("request_header_timeout", "GET / HTTP/1.1\r\n"),
	})

	api := harness.Request{Path: "/api?token=SECRET", Header: harness.Header{"Referer": "https://shop.example/?token=SECRET"}}
	p.Expect(t, api, 200, 429)
	harness.Eventually(t, func() error {
		if log, _ := os.ReadFile(filepath.Join(dir, "access.log")); strings.Count(string(log), `"path":"/api"`) != 2 || strings.Contains(string(log)+p.Output(), "SECRET") {
			return fmt.Errorf("want two lines for /api, and no query, in:\n%s%s", log, p.Output())
		}
		return nil
	})
	refuse := func(want, policy string) {
		t.Helper()
		if said := p.edit(t, notApplied, func() { write(t, dir, "policy.json", policy) }); !strings.Contains(said, want) {
			t.Errorf("want %q in:\n%s", want, said)
		}
		p.Expect(t, api, 429)
	}
	refuse("needs a restart", limitOf(2, `"jwt": {"metadata_key": "claims"},`))
	refuse("--buffer-limit is 100000", `{"rules": [{"name": "api", "key": "body:id", "limit": "9/h", "max_bytes": 100001}]}`)
	write(t, dir, "weir.wasm", "not a module")
	refuse("did not load", limitOf(2, ""))

	write(t, dir, "weir.wasm", module)
	p.edit(t, applied, func() { write(t, dir, "policy.json", limitOf(3, "")) })
	p.Expect(t, api, 200, 200, 429)
}

func TestAModuleFromAURL(t *testing.T) {
	t.Parallel()
	dir, module := t.TempDir(), readModule(t)
	files := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, module) }))
	defer files.Close()
	write(t, dir, "policy.json", strictOnRedis("1/h"))
	cmd, listen := weirRun(t, dir, envoybin.Newest, "policy.json", "--redis", testserver.Redis(t).Addr,
		"--wasm", files.URL+"/weir.wasm", "--sha256", fmt.Sprintf("%x", sha256.Sum256([]byte(module))))
	p := start(t, cmd, listen)

	p.Expect(t, harness.Request{Path: "/api"}, 200, 429)
	p.edit(t, applied, func() { write(t, dir, "policy.json", strictOnRedis("2/h")) })
	p.Expect(t, harness.Request{Path: "/api"}, 200, 429)
}

func TestABrokenModuleEndsTheCommand(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "weir.wasm", "not a module")
	cmd, _ := weirRun(t, dir, envoybin.Newest, "-", "--wasm", "weir.wasm")
	cmd.Stdin = strings.NewReader(limitOf(1, ""))
	if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), "did not load") || strings.Contains(string(output), "Weir is on") {
		t.Errorf("got %v, and:\n%s", err, output)
	}
}

func readModule(t *testing.T) string {
	t.Helper()
	module, err := os.ReadFile(wasmbuild.Module(t))
	must(t, err)
	return string(module)
}

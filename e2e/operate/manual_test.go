package operate_test

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
	"weir/internal/testbed/process"
	"weir/internal/testbed/testserver"
)

var (
	fencedBlock = regexp.MustCompile("(?ms)^```(\\w+)(?: title=\"(.+?)\")?\n(.*?)^```$")
	// The waiting times in the output get shorter while the examples run.
	waits = regexp.MustCompile(`\b(\d+h)?\d+m\d+s\b|(retry.after"?: ?)\d+`)
)

func normalized(output string) string {
	return strings.Join(strings.Fields(waits.ReplaceAllString(output, "${2}WAIT")), " ")
}

// A reader follows one page of the manual in a shell, with servers of its own at the page's addresses.
type reader struct {
	t         *testing.T
	dir       string
	addresses *strings.Replacer
	exports   string
	// hasJustSent means that the last command sent requests.
	hasJustSent bool

	// startEnvoy borrows one, unless the page reads the admin interface, where a borrowed one has other tests' metrics.
	startEnvoy func(harness.TB, harness.Bootstrap) *harness.Envoy

	listen, admin string
	// second has the addresses of a page's second proxy, which the page names with flags.
	second  struct{ listen, admin string }
	envoy   *harness.Envoy
	console *process.Process
}

// follow saves the page's files, runs its commands, and compares their output with the page's.
func follow(t *testing.T, page string) *reader {
	redis := testserver.Redis(t)
	r := &reader{t: t, dir: t.TempDir(), listen: testserver.FreeAddr(t), admin: testserver.FreeAddr(t)}
	r.exports = "export WEIR_REDIS=" + redis.Addr + "\n"
	r.second.listen, r.second.admin = testserver.FreeAddr(t), testserver.FreeAddr(t)
	// The longer timeout keeps a busy machine from failing over.
	r.addresses = strings.NewReplacer("127.0.0.1:6379", redis.Addr, "127.0.0.1:10000", r.listen, "127.0.0.1:9901", r.admin,
		"127.0.0.1:10001", r.second.listen, "127.0.0.1:9902", r.second.admin, "127.0.0.1:9800", testserver.FreeAddr(t), "timeout: 100ms", "timeout: 5s")
	markdown, commands := harness.ReadFile(t, page), 0
	r.startEnvoy = harness.BorrowFor
	if strings.Contains(markdown, "127.0.0.1:9901") {
		r.startEnvoy = harness.Launch
	}
	for _, block := range fencedBlock.FindAllStringSubmatch(markdown, -1) {
		switch language, title, text := block[1], block[2], r.addresses.Replace(block[3]); {
		case title != "":
			writeFile(t, r.dir, title, text)
		case language == "sh":
			for line := range strings.Lines(text) {
				r.run(line)
			}
		case language == "console":
			for _, step := range strings.Split("\n"+text, "\n$ ")[1:] {
				command, want, _ := strings.Cut(step, "\n")
				if got := r.run(command); normalized(got) != normalized(want) {
					t.Errorf("$ %s\ngot:\n%s\nwant:\n%s", command, got, want)
				}
				commands++
			}
		}
	}
	if commands == 0 {
		t.Fatalf("%s has no command", page)
	}
	return r
}

func (r *reader) run(command string) string {
	command = strings.TrimSpace(command)
	if strings.HasPrefix(command, "export ") {
		r.exports += command + "\n"
		return ""
	}
	// run starts what render writes; this way the harness picks the Envoy and the ports.
	if flags, isRun := strings.CutPrefix(command, "weir run "); isRun {
		bootstrap := r.run(fmt.Sprintf("weir render envoy --local-store %s %s 2>/dev/null", r.proxyFlags(), flags))
		if strings.Contains(flags, r.second.listen) {
			r.launchAt(bootstrap, r.second.listen, r.second.admin)
		} else {
			r.launch(bootstrap)
		}
		return ""
	}
	if strings.HasPrefix(command, "weir console ") {
		return r.startConsole(command)
	}
	// Counters lag by a tick, and a login's result reaches Redis after its response.
	if strings.Contains(command, "/stats/") || r.hasJustSent && strings.HasPrefix(command, "weir ") {
		time.Sleep(500 * time.Millisecond)
	}
	r.hasJustSent = strings.Contains(command, "curl ")
	cmd := exec.Command("sh", "-c", r.exports+command)
	cmd.Dir, cmd.Env = r.dir, []string{"PATH=" + filepath.Dir(harness.Command(r.t)) + ":" + os.Getenv("PATH")}
	output, err := cmd.CombinedOutput()
	if err != nil {
		r.t.Fatalf("$ %s\n%s%v", command, output, err)
	}
	return string(output)
}

func (r *reader) proxyFlags() string {
	return fmt.Sprintf("--wasm %s --listen %s --admin %s", wasmbuild.Module(r.t), r.listen, r.admin)
}

func (r *reader) launch(bootstrap string) { r.envoy = r.launchAt(bootstrap, r.listen, r.admin) }

func (r *reader) launchAt(bootstrap, listen, admin string) *harness.Envoy {
	env := []string{"WEIR_SECRET=example", "WEIR_ADMIN_TOKEN=" + r.run(`printf %s "$WEIR_ADMIN_TOKEN"`)}
	return r.startEnvoy(r.t, harness.Bootstrap{YAML: []byte(bootstrap), Addr: listen, AdminAddr: admin, Env: env})
}

func TestTheCommandsPage(t *testing.T) {
	r := follow(t, "docs/cli.md")
	page, help := harness.ReadFile(t, "docs/cli.md"), ""
	for _, command := range []string{"check", "explain", "replay", "status", "unlock", "block", "top", "usage", "override set", "address deny"} {
		help += r.run("weir " + command + " --help")
	}
	for _, flag := range regexp.MustCompile(`--[a-z][a-z-]+`).FindAllString(page, -1) {
		if !strings.Contains(help, flag+" ") {
			t.Errorf("no command has the flag %s", flag)
		}
	}
}

func TestTheOperatingPage(t *testing.T) {
	testserver.Binary(t, "curl", "curl")
	r := follow(t, "docs/operating.md")
	page := harness.ReadFile(t, "docs/operating.md")
	if line := r.envoy.AwaitEvent(t, "refused", "lockout").JSON; !strings.Contains(normalized(page), normalized(line)) {
		t.Errorf("the page lacks the log line %s", line)
	}
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(harness.ReadFile(t, "deploy/monitoring/alerts.yaml"), -1) {
		if !strings.Contains(page, "| `"+alert[1]+"` |") {
			t.Errorf("the page lacks the alert %s", alert[1])
		}
	}
}

func TestTheMigratingPage(t *testing.T) {
	r := follow(t, "docs/migrating.md")
	policy := r.run("cat policy.yaml")
	limits := regexp.MustCompile(`unit: (\w)\w+, requests_per_unit: (\d+)`).FindAllStringSubmatch(r.run("cat ratelimit.yaml"), -1)
	for _, limit := range limits {
		if want := " " + limit[2] + "/1" + limit[1]; !strings.Contains(policy, want) {
			t.Errorf("the policy lacks the limit%s", want)
		}
	}

	r.launch(r.run("weir render envoy policy.yaml --env ACTION=deny --trusted-hops 1 --redis $WEIR_REDIS " + r.proxyFlags() + " 2>/dev/null"))
	for key, want := range map[string]string{"any-key": "1000", "partner-key": "50000", "": "none"} {
		harness.Eventually(t, func() error {
			response := r.envoy.Do(t, harness.Request{From: "10.0.0.5", Header: harness.Header{"x-api-key": key}})
			if got := cmp.Or(response.Header.Get("X-RateLimit-Limit"), "none"); got != want {
				return fmt.Errorf("the key %q has the limit %s, want %s", key, got, want)
			}
			return nil
		})
	}
	harness.Eventually(t, func() error {
		// This is tried again if a new minute begins in the middle of it.
		if got := harness.Parallel(t, 12, harness.Request{Method: "POST", Path: "/login", From: harness.NewClientIP()}, r.envoy); got[429] != 7 {
			return fmt.Errorf("got %v, want seven refusals", got)
		}
		return nil
	})
}

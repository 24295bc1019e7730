package istio

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"weir/e2e/harness"
)

var (
	weirCommand = regexp.MustCompile(`(?m)^weir (?:.*\\\n)*.*`)
	flagName    = regexp.MustCompile("`(--[a-z0-9-]+)")
	noteLine    = regexp.MustCompile(`(?m)^(?:note|warning): .*`)
	fileLink    = regexp.MustCompile(`\]\((\.\./[^)]+)\)`)
)

func TestManual(t *testing.T) {
	manual, bin := harness.ReadFile(t, "docs/istio.md")+harness.ReadFile(t, "docs/envoy-gateway.md"), filepath.Dir(harness.Command(t))
	var stderr strings.Builder
	run := func(line string) string {
		t.Helper()
		cmd := exec.Command("sh", "-c", line)
		cmd.Dir, cmd.Env, cmd.Stderr = harness.Path(t, "."), append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH")), io.MultiWriter(t.Output(), &stderr)
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s: %v\n%s", line, err, out)
		}
		return string(out)
	}

	decoded := 0
	for _, command := range weirCommand.FindAllString(manual, -1) {
		line, applied := strings.CutSuffix(command, " | kubectl apply -f -")
		if output := run(line); applied {
			if _, err := decode(output); err != nil {
				t.Errorf("%s: %v", line, err)
			}
			decoded++
		}
	}
	if decoded == 0 {
		t.Error("found no command that renders a manifest")
	}

	for _, note := range noteLine.FindAllString(manual, -1) {
		if !strings.Contains(stderr.String(), note+"\n") {
			t.Errorf("no command prints %q", note)
		}
	}

	help := run("weir render istio --help; weir render envoy-gateway --help")
	for _, flag := range flagName.FindAllStringSubmatch(manual, -1) {
		if !strings.Contains(help, flag[1]+" ") {
			t.Errorf("weir render has no flag %s", flag[1])
		}
	}
	for _, link := range fileLink.FindAllStringSubmatch(manual, -1) {
		if _, err := os.Stat(harness.Path(t, filepath.Join("docs", link[1]))); err != nil {
			t.Error(err)
		}
	}
}

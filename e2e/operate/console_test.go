package operate_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/testbed/process"
)

// startConsole leaves the command running, as in another terminal, and returns what it prints at its start.
func (r *reader) startConsole(command string) string {
	cmd := exec.Command("sh", "-c", r.exports+"exec "+command+" --listen "+r.addresses.Replace("127.0.0.1:9800"))
	cmd.Dir, cmd.Env = r.dir, []string{"PATH=" + filepath.Dir(harness.Command(r.t)) + ":" + os.Getenv("PATH")}
	var err error
	r.console, err = process.Start(cmd)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(r.console.Kill)
	if err := r.console.Await(time.Minute, func() error {
		if !strings.HasSuffix(r.console.Output(), "\n") {
			return errors.New("it has not printed its address")
		}
		return nil
	}); err != nil {
		r.t.Fatal(err)
	}
	return r.console.Output()
}

func TestTheConsolePage(t *testing.T) {
	r := follow(t, "docs/console.md")
	page, help := harness.ReadFile(t, "docs/console.md"), r.run("weir help console")
	for _, flag := range regexp.MustCompile(`--[a-z][a-z-]+`).FindAllString(page, -1) {
		if !strings.Contains(help, flag+" ") {
			t.Errorf("the command has no flag %s", flag)
		}
	}
	document := r.run(r.addresses.Replace("curl -s http://127.0.0.1:9800/openapi.json"))
	paths := regexp.MustCompile(`"(/api/[a-z/]+)"`).FindAllStringSubmatch(document, -1)
	for _, path := range paths {
		if !strings.Contains(page, " "+path[1]+"`") {
			t.Errorf("the page lacks %s", path[1])
		}
	}
	logged := regexp.MustCompile(`"event":"override_set","from":"[^"]+"(.*)`).FindStringSubmatch(r.console.Output())
	if len(paths) == 0 || logged == nil || !strings.Contains(page, logged[1]) {
		t.Errorf("found %d paths, and the page lacks the log line of:\n%s", len(paths), r.console.Output())
	}
}

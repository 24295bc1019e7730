// Package run_test sends real clients through the real weir run command, and edits its policy meanwhile.
package run_test

import (
	"crypto/tls"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/process"
	"weir/internal/testbed/testserver"
)

func TestMain(m *testing.M) { harness.Main(m) }

// patience is long because the machine may be busy. Only a failing test waits that long.
const patience = 90 * time.Second

// A proxy is a running weir run.
type proxy struct {
	*harness.Client
	*process.Process
	cmd *exec.Cmd
	dir string      // its working directory
	tls *tls.Config // for websockets and gRPC, if it speaks TLS
	// isEnding means that the test itself has told it to stop.
	isEnding bool
}

// weirRun returns the command, to be run in dir on free ports.
func weirRun(t *testing.T, dir string, version envoybin.Version, args ...string) (cmd *exec.Cmd, listen string) {
	t.Helper()
	listen = testserver.FreeAddr(t)
	usual := []string{"run", "--wasm", wasmbuild.Module(t), "--listen", listen, "--admin", testserver.FreeAddr(t)}
	cmd = exec.Command(harness.Command(t), append(usual, args...)...)
	cmd.Dir, cmd.Env = dir, []string{"ENVOY_PATH=" + harness.Binary(t, version), "TMPDIR=" + t.TempDir(), "XDG_STATE_HOME=" + t.TempDir()}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // as a shell starts a job
	return cmd, listen
}

// start returns once the command says that it serves. It gets a Ctrl-C when the test ends.
func start(t *testing.T, cmd *exec.Cmd, listen string) *proxy {
	t.Helper()
	defer harness.AwaitTurnToStart(t)()
	running, err := process.Start(cmd)
	must(t, err)
	p := &proxy{Client: harness.NewClient(t, listen), Process: running, cmd: cmd, dir: cmd.Dir}
	t.Cleanup(func() {
		defer p.Kill()
		if err := p.Signal(syscall.SIGINT); err != nil && !p.isEnding {
			t.Errorf("the command ended during the test: %v", err)
		}
		select {
		case <-p.Exited():
		case <-time.After(patience):
			t.Error("the command outlived a Ctrl-C")
		}
		if t.Failed() {
			t.Logf("the command printed:\n%s", p.Output())
		}
	})
	p.awaitOutput(t, 0, "Stop with Ctrl-C")
	return p
}

// awaitOutput waits for text after the first skip bytes of the output, and returns what follows those.
func (p *proxy) awaitOutput(t *testing.T, skip int, text string) string {
	t.Helper()
	must(t, p.Await(patience, func() error {
		if !strings.Contains(p.Output()[skip:], text) {
			return fmt.Errorf("it has not printed %q", text)
		}
		return nil
	}))
	return p.Output()[skip:]
}

// together runs the subtests at once. They mostly wait, and t.Parallel would run only one for each core.
func together(t *testing.T, subtests map[string]func(*testing.T)) {
	t.Helper()
	var running sync.WaitGroup
	for name, subtest := range subtests {
		running.Go(func() { t.Run(name, subtest) })
	}
	running.Wait()
}

func write(t *testing.T, dir, name, text string) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

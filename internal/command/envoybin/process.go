package envoybin

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// localArgs returns the arguments of every local Envoy. Each worker keeps its own copy of the module, and two are enough here.
func localArgs(bootstrap string) []string {
	return []string{"-c", bootstrap, "--concurrency", "2", "--disable-hot-restart", "--log-level", "warn", "--file-flush-interval-msec", "200"}
}

// A Process is an Envoy that only its parent stops. Envoy itself drops every connection at a Ctrl-C, which under func-e would reach it.
type Process struct {
	cmd *exec.Cmd
	// ended is cancelled when Envoy has exited, with the reason.
	ended context.Context
	// adminFile is where Envoy writes the address of its admin interface, and admin is that address once it is ready.
	adminFile, admin string
}

// Start starts Envoy, with its own files in dir. drainTime is how long a removed listener keeps its connections.
// Output gets Envoy's warnings, Weir's among them, and any access log.
func Start(binary string, bootstrap []byte, dir string, drainTime time.Duration, output io.Writer) (*Process, error) {
	bootstrapFile := filepath.Join(dir, "bootstrap.yaml")
	if err := os.WriteFile(bootstrapFile, bootstrap, 0o600); err != nil {
		return nil, err
	}
	ended, end := context.WithCancelCause(context.Background())
	p := &Process{ended: ended, adminFile: filepath.Join(dir, "admin-address")}
	p.cmd = exec.Command(binary, append(localArgs(bootstrapFile), "--admin-address-path", p.adminFile,
		"--drain-strategy", "immediate", "--drain-time-s", strconv.Itoa(int(drainTime.Seconds())))...)
	// Envoy gets a pipe even if output is a file. It opens /dev/stdout anew for an access log, which fails on a socket such as systemd's.
	piped := struct{ io.Writer }{output}
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.WaitDelay = piped, piped, time.Second

	started := make(chan error)
	go func() {
		// Envoy takes its signal mask from this thread, and is killed when the thread ends. So no other goroutine may have it.
		runtime.LockOSThread()
		err := startShielded(p.cmd)
		started <- err
		if err == nil {
			_ = p.cmd.Wait() // The outcome is in ProcessState.
		}
		end(fmt.Errorf("envoy ended (%s)", p.cmd.ProcessState))
	}()
	if err := <-started; err != nil {
		return nil, fmt.Errorf("start Envoy: %w", err)
	}
	return p, nil
}

// WhileRunning returns a context that also ends with Envoy, and then has the reason as its cause.
func (p *Process) WhileRunning(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(p.ended, func() { cancel(context.Cause(p.ended)) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

// AwaitReady returns once Envoy's workers run. It must come before any other use of the admin interface.
func (p *Process) AwaitReady(ctx context.Context) error {
	for {
		address, _ := os.ReadFile(p.adminFile)
		if p.admin = string(address); p.admin != "" {
			if _, err := p.call(ctx, http.MethodGet, "/ready"); err == nil {
				return nil
			}
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// SumStats adds up the counters and gauges whose names match a regular expression.
func (p *Process) SumStats(ctx context.Context, pattern string) (sum int, err error) {
	text, err := p.call(ctx, http.MethodGet, "/stats?filter="+url.QueryEscape(pattern))
	for line := range strings.Lines(text) {
		_, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		n, _ := strconv.Atoi(value)
		sum += n
	}
	return sum, err
}

// Quit lets Envoy flush its logs and exit, and waits a few seconds for that.
func (p *Process) Quit(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	_, _ = p.call(ctx, http.MethodPost, "/quitquitquit") // Envoy may be gone before it answers.
	select {
	case <-p.ended.Done():
	case <-ctx.Done():
	}
}

// Kill ends Envoy if it still runs, and waits until it is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill()
	<-p.ended.Done()
}

// adminClient ignores HTTP_PROXY, which would apply to an admin interface that is not on loopback.
var adminClient = &http.Client{Transport: &http.Transport{}}

func (p *Process) call(ctx context.Context, method, path string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://"+p.admin+path, nil)
	if err != nil {
		return "", err
	}
	response, err := adminClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("envoy's admin interface answers %s to %s", response.Status, path)
	}
	return string(body), err
}

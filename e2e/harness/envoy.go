package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"

	"weir/internal/command/envoybin"
	"weir/internal/testbed/process"
	"weir/render"
)

// An Envoy is a running Envoy process. It stops when the test that started it ends.
type Envoy struct {
	*Client            // sends to its listener, at Addr
	AdminAddr string   // 127.0.0.1:PORT
	Backend   *Backend // nil after Launch

	config  render.Envoy
	process *process.Process
	stopped atomic.Bool
}

// Start starts an Envoy, and returns once every worker serves.
func Start(t TB, options Options) *Envoy {
	t.Helper()
	e, err := TryStart(t, options)
	check(t, err)
	return e
}

// TryStart is Start for a configuration that Envoy may refuse. The error then holds Envoy's log.
func TryStart(t TB, options Options) (*Envoy, error) {
	t.Helper()
	backend := options.Backend
	if backend == nil {
		backend = NewBackend(t)
	}
	config := options.configuration(t, t.TempDir(), backend)
	bootstrap, err := config.Render()
	check(t, err)
	if config.ListenerFile != "" {
		writeListener(t, config)
	}
	e, err := tryLaunch(t, Bootstrap{
		YAML: bootstrap, Addr: config.Listen, AdminAddr: config.Admin,
		Env:     []string{secretVariable + "=" + options.Store.secret},
		Version: options.Version, Workers: options.Workers, LogLevel: options.LogLevel, ExpectVMFailure: options.ExpectVMFailure,
	})
	if err != nil {
		return nil, err
	}
	e.config, e.Backend = config, backend
	if options.Store.members > 0 {
		e.awaitCluster(t, options.Store.members)
	}
	return e, nil
}

// A Bootstrap is an Envoy configuration from any source, and how to run it.
type Bootstrap struct {
	YAML            []byte
	Addr, AdminAddr string   // the listener and the admin interface in it; see testserver.FreeAddr
	Env             []string // Envoy's whole environment, as NAME=VALUE

	// As in Options.
	Version         envoybin.Version
	Workers         int
	LogLevel        string
	ExpectVMFailure bool
}

// Launch starts an Envoy on a bootstrap of the caller's, and returns once every worker serves.
func Launch(t TB, bootstrap Bootstrap) *Envoy {
	t.Helper()
	e, err := tryLaunch(t, bootstrap)
	check(t, err)
	return e
}

// Binary returns the path of the Envoy that the harness runs for a version.
func Binary(t TB, version envoybin.Version) string {
	t.Helper()
	binary, err := envoybin.Find(context.Background(), cmp.Or(version, envoybin.Newest), os.Stderr)
	check(t, err)
	return binary
}

func tryLaunch(t TB, b Bootstrap) (*Envoy, error) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "envoy.yaml")
	writeFile(t, file, b.YAML)
	cmd := exec.Command(Binary(t, b.Version), "--config-path", file, "--disable-hot-restart",
		"--concurrency", strconv.Itoa(cmp.Or(b.Workers, 2)), "--log-level", cmp.Or(b.LogLevel, "warn"),
		"--drain-time-s", "1", "--drain-strategy", "immediate", "--file-flush-interval-msec", "50")
	cmd.Env = append([]string{}, b.Env...) // never nil, which would hand the developer's variables to the policy
	running, err := process.Start(cmd)
	check(t, err)

	e := &Envoy{Client: NewClient(t, b.Addr), AdminAddr: b.AdminAddr, process: running}
	if err := e.awaitListener(nil); err != nil {
		e.Stop()
		return nil, err
	}
	t.Cleanup(func() { e.finish(t, b.ExpectVMFailure) })
	return e, nil
}

const (
	listenerStats   = "^listener_manager"
	acceptedUpdates = "listener_manager.lds.update_success"
	rejectedUpdates = "listener_manager.lds.update_rejected"
	failedUpdates   = "listener_manager.lds.update_failure"
)

// awaitListener waits until Envoy has dealt with the latest listener, given the listenerStats from before it.
func (e *Envoy) awaitListener(before map[string]int64) error {
	var refusal error
	err := e.process.Await(4*patience, func() error {
		stats, err := e.stats(listenerStats)
		if err != nil {
			return err
		}
		_, dynamic := stats[acceptedUpdates]
		switch {
		case stats[rejectedUpdates] > before[rejectedUpdates], stats[failedUpdates] > before[failedUpdates]:
			refusal = fmt.Errorf("the listener was refused:\n%s", e.Log())
		case dynamic && stats[acceptedUpdates] == before[acceptedUpdates], stats["listener_manager.workers_started"] == 0,
			stats["listener_manager.total_listeners_warming"] > 0, stats["listener_manager.total_filter_chains_draining"] > 0:
			return errors.New("the listener is not in place")
		}
		return nil
	})
	return errors.Join(err, refusal)
}

func (e *Envoy) awaitCluster(t TB, members int) {
	t.Helper()
	Eventually(t, func() error {
		stats, err := e.stats(`^cluster\..*_upstream\.membership_total$`)
		for _, found := range stats {
			if found >= int64(members) {
				return nil
			}
		}
		return errors.Join(err, errors.New("the Redis Cluster's nodes have not been found"))
	})
}

// Reload replaces the policy through file-based xDS, and the routes too if any are given. It returns when every worker runs
// the new policy and the old plugin is gone, about a second later; requests still open on the old one are cut off by then.
func (e *Envoy) Reload(t TB, policy string, routes ...Route) {
	t.Helper()
	check(t, e.TryReload(t, policy, routes...))
}

// TryReload is Reload for a policy that Envoy may refuse. The error then holds Envoy's log, and the old policy stays.
func (e *Envoy) TryReload(t TB, policy string, routes ...Route) error {
	t.Helper()
	if e.config.Weir == nil || e.config.ListenerFile == "" {
		t.Fatalf("only an Envoy from Start, with Weir, can reload")
	}
	stats, err := e.stats(listenerStats)
	check(t, err)
	e.config.Weir.Policy = []byte(policy)
	if len(routes) > 0 {
		e.config.Routes = renderRoutes(routes)
	}
	writeListener(t, e.config)
	defer e.CloseIdleConnections()
	return e.awaitListener(stats)
}

func writeListener(t TB, config render.Envoy) {
	t.Helper()
	listener, err := config.RenderListener()
	check(t, err)
	writeFile(t, config.ListenerFile, listener)
}

// PID returns the process's id.
func (e *Envoy) PID() int { return e.process.PID() }

// Stop kills the Envoy before the test ends, as a crash would.
func (e *Envoy) Stop() {
	e.stopped.Store(true)
	e.process.Kill()
}

func (e *Envoy) finish(t TB, expectVMFailure bool) {
	t.Helper()
	select {
	case <-e.process.Exited():
		if !e.stopped.Load() {
			t.Errorf("Envoy died during the test")
		}
	default:
	}
	e.Stop()
	if failure := e.VMFailure(); failure != "" && !expectVMFailure {
		t.Errorf("the VM failed:\n%s", failure)
	}
	if t.Failed() {
		t.Logf("the end of Envoy's log:\n%s", lastLines(e.Log(), 30))
	}
}

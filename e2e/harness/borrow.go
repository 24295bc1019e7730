package harness

import (
	"encoding/json"
	"slices"
	"sync"
)

// Borrow is Start in an Envoy process that an earlier test has finished with, which saves compiling the module again.
// The test still gets new listeners, clusters and VMs, empty shared data, and a log and counters of its own.
//
// Use Start for a test of how Envoy starts, or one that stops it. The package needs [Main].
func Borrow(t TB, options Options) *Envoy {
	t.Helper()
	backend := options.backend(t)
	config := options.configuration(t, t.TempDir(), backend)
	config.ListenerFile = "" // the process has its own
	e := BorrowFor(t, options.bootstrap(t, config))
	e.config, e.Backend = config, backend
	e.awaitCluster(t, options.Store.members)
	return e
}

// BorrowFor is to Launch what Borrow is to Start. The admin interface is at Envoy.AdminAddr, whatever the bootstrap says.
func BorrowFor(t TB, bootstrap Bootstrap) *Envoy {
	t.Helper()
	settings, resources := splitBootstrap(t, bootstrap.YAML)
	h := takeHost(t, bootstrap, settings)
	e := &Envoy{Client: NewClient(t, bootstrap.Addr), AdminAddr: h.AdminAddr, process: h.process, host: h}
	e.logStart = len(h.Log())
	t.Cleanup(func() { e.giveBack(t, bootstrap.ExpectVMFailure) })
	check(t, h.load(t, resources))
	return e
}

// giveBack returns the process to the pool, unless something has gone wrong in it.
func (e *Envoy) giveBack(t TB, expectVMFailure bool) {
	t.Helper()
	e.checkAlive(t)
	isReusable := !t.Failed() && !e.stopped.Load() && e.VMFailure() == ""
	if isReusable {
		if err := e.host.empty(t); err != nil {
			t.Errorf("Envoy did not remove the test's listeners, clusters and VMs: %v", err)
		}
	}
	e.checkLog(t, expectVMFailure)
	if isReusable && !t.Failed() && !e.host.isSpent {
		idleHosts.put(e.host)
	} else {
		e.host.Stop()
	}
}

// takeHost returns an idle host with the same release, flags, module, environment and settings, or else starts one.
func takeHost(t TB, b Bootstrap, settings map[string]any) *host {
	t.Helper()
	b = b.withDefaults()
	if b.Env == nil {
		b.Env = Store{}.environment()
	}
	kind, err := json.Marshal([]any{b.Version, b.Workers, b.LogLevel, b.Module, b.Env, settings})
	check(t, err)
	h := idleHosts.take(string(kind))
	if h == nil {
		h = startHost(Lasting(t), b, settings)
		h.kind = string(kind)
	}
	return h
}

type hostPool struct {
	mu    sync.Mutex
	hosts []*host
}

var idleHosts hostPool

func (p *hostPool) put(h *host) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hosts = append(p.hosts, h)
}

func (p *hostPool) take(kind string) *host {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.hosts, func(h *host) bool { return h.kind == kind })
	if i < 0 {
		return nil
	}
	h := p.hosts[i]
	p.hosts = slices.Delete(p.hosts, i, i+1)
	return h
}

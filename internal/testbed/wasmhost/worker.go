package wasmhost

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"
)

const (
	initialize = "_initialize"
	allocate   = "proxy_on_memory_allocate"
)

// A worker is one of Envoy's threads, with a VM of its own.
type worker struct {
	proxy   *Proxy
	ctx     context.Context
	module  api.Module
	exports map[string]api.Function

	lastID  uint32
	scopes  map[uint32]scope
	current *plugin // The one that takes new streams.

	running      string // The export that is being called.
	effective    scope
	calls        *Calls // Where the running call is tallied, if anywhere.
	replied      bool   // A local reply was sent in the running call.
	deferred     []func()
	calloutReply *CalloutReply
}

// A scope is what a context id stands for: a plugin, or one of its streams.
type scope struct {
	plugin *plugin
	stream *Stream
}

func (s scope) id() uint32 {
	if s.stream != nil {
		return s.stream.id
	}
	return s.plugin.id
}

// A plugin is a root context: one policy in one VM.
type plugin struct {
	id           uint32
	name, policy string
	streams      int
	timer        int // Counts the periods set, so that a stale tick knows itself.
	gone         bool
}

// Calls counts the crossings between host and module, by function name.
type Calls struct {
	Entries map[string]int // Calls into the module, those for memory included.
	Host    map[string]int // Calls out of it, WASI included.
}

// Totals adds up the entries and the host calls.
func (c Calls) Totals() (entries, host int) {
	for _, n := range c.Entries {
		entries += n
	}
	for _, n := range c.Host {
		host += n
	}
	return entries, host
}

func (p *Proxy) newWorker() *worker {
	p.t.Helper()
	program := loadProgram(p.t)
	w := &worker{proxy: p, exports: map[string]api.Function{}, scopes: map[uint32]scope{}}
	w.ctx = context.WithValue(experimental.WithMemoryAllocator(context.Background(), program.memory), workerKey{}, w)
	module, err := program.runtime.InstantiateModule(w.ctx, program.code, wazero.NewModuleConfig().WithName("").WithStartFunctions())
	if err != nil {
		p.t.Fatalf("instantiating the module: %v", err)
	}
	w.module = module
	if _, ok := w.invoke(initialize); !ok {
		w.invoke("_start")
	}
	return w
}

func (w *worker) close() {
	for _, s := range w.scopes {
		s.plugin.gone = true
	}
	if err := w.module.Close(w.ctx); err != nil {
		w.proxy.t.Errorf("closing the module: %v", err)
	}
}

// configure starts a plugin, and retires the one before it.
func (w *worker) configure(policy string) bool {
	w.lastID++
	next, old := &plugin{id: w.lastID, name: w.proxy.name, policy: policy}, w.current
	root := scope{plugin: next}
	w.scopes[next.id] = root
	w.call(root, "proxy_on_context_create", 0)
	if old == nil && w.call(root, "proxy_on_vm_start", 0) == 0 {
		return false
	}
	if w.call(root, "proxy_on_configure", len(policy)) == 0 {
		return false
	}
	w.current = next
	if old != nil {
		w.retireIfIdle(old)
	}
	return true
}

// retireIfIdle ends a replaced plugin once its last stream has ended. The module may put that off until proxy_done.
func (w *worker) retireIfIdle(p *plugin) {
	if p != w.current && p.streams == 0 && w.call(scope{plugin: p}, "proxy_on_done") != 0 {
		w.remove(p)
	}
}

func (w *worker) remove(p *plugin) {
	w.call(scope{plugin: p}, "proxy_on_delete")
	p.gone = true
	delete(w.scopes, p.id)
}

func (w *worker) setTickPeriod(p *plugin, period time.Duration) {
	p.timer++
	if period == 0 {
		return
	}
	timer := p.timer
	w.proxy.after(period, func() {
		if p.timer == timer && !p.gone {
			w.setTickPeriod(p, period)
			w.call(scope{plugin: p}, "proxy_on_tick")
		}
	})
}

// call enters the module for a context, and then does what the module asked to have done afterwards.
func (w *worker) call(s scope, name string, args ...int) uint32 {
	result, _ := w.enter(s, name, args...)
	w.runDeferred()
	return result
}

// enter calls a callback, if the module exports it, and says whether it sent a local reply for any stream.
func (w *worker) enter(s scope, name string, args ...int) (result uint32, replied bool) {
	w.effective, w.calls, w.replied = s, nil, false
	if s.stream != nil {
		w.calls = &s.stream.Calls
	}
	stack := []uint64{uint64(s.id())}
	for _, arg := range args {
		stack = append(stack, uint64(arg))
	}
	result, _ = w.invoke(name, stack...)
	return result, w.replied
}

// mostDeferred is how many actions may follow one call. Envoy nests them, and the VM's stack overflows at a few hundred.
const mostDeferred = 100

// later has an action follow the running call.
func (w *worker) later(action func()) {
	w.deferred = append(w.deferred, action)
	if len(w.deferred) > mostDeferred {
		w.proxy.t.Errorf("%s has resumed or answered more than %d streams", w.running, mostDeferred)
	}
}

func (w *worker) runDeferred() {
	for len(w.deferred) > 0 {
		action := w.deferred[0]
		w.deferred = w.deferred[1:]
		action()
	}
}

func (w *worker) invoke(name string, args ...uint64) (result uint32, exported bool) {
	function, known := w.exports[name]
	if !known {
		function = w.module.ExportedFunction(name)
		w.exports[name] = function
	}
	if function == nil {
		return 0, false
	}
	if w.calls != nil {
		w.calls.Entries[name]++
	}
	outer := w.running
	w.running = name
	results, err := function.Call(w.ctx, args...)
	w.running = outer
	switch {
	case err != nil && outer != "":
		panic(err) // Becomes the trap of the outer call.
	case err != nil:
		w.proxy.t.Fatalf("the module trapped in %s: %v\n%s", name, err, w.proxy.Log())
	case len(results) > 0:
		result = uint32(results[0])
	}
	return result, true
}

// noteHostCall tallies a call, and traps on one that Envoy forbids while the module starts or allocates.
func (w *worker) noteHostCall(name string) {
	if w.calls != nil {
		w.calls.Host[name]++
	}
	if name == "proxy_log" || name == "fd_write" || name == "clock_time_get" {
		return
	}
	if w.running == allocate || w.running == initialize && strings.HasPrefix(name, "proxy_") {
		panic(fmt.Errorf("restricted_callback: %s inside %s", name, w.running))
	}
}

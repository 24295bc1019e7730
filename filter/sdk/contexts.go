// Package sdk binds the filter and the bridge to the proxy-wasm Go SDK. No other package calls the SDK.
package sdk

import (
	"errors"
	"os"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm"
	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/types"

	"weir/config"
	"weir/filter"
	"weir/filter/hooks"
	"weir/filter/keeper"
)

// Register makes Weir the module's plugin. It must be called from an init function.
func Register() { proxywasm.SetVMContext(NewVMContext()) }

// NewVMContext returns what Register registers, for test builds that wrap it.
func NewVMContext() types.VMContext {
	vm := &vmContext{connections: connections{}}
	hooks.BeforeCrash = func() {
		vm.worker.AnswerPaused()
		vm.connections.closeAll()
	}
	return vm
}

type vmContext struct {
	types.DefaultVMContext
	worker      filter.Worker
	connections connections
}

func (vm *vmContext) NewPluginContext(id uint32) types.PluginContext {
	return &pluginContext{worker: &vm.worker, connections: vm.connections, id: id}
}

// A pluginContext runs the filter, the bridge or the keeper, and is the filter's Host.
type pluginContext struct {
	worker      *filter.Worker
	connections connections
	id          uint32
	// plugin is nil for the other two, and before and after the filter's life.
	plugin *filter.Plugin
	// fallback is nil unless the plugin fails open.
	fallback *filter.Fallback
	isBridge bool
	// isCalling means that the keeper has a call to weir run open.
	isKeeper, isCalling bool
	// misplaced means that the log has been told of a bridge among the HTTP filters.
	misplaced bool
	// wakeQueue is 0 until the first Wake.
	wakeQueue uint32
}

func (c *pluginContext) OnPluginStart(size int) types.OnPluginStartStatus {
	var text []byte
	var err error
	if size > 0 {
		text, err = proxywasm.GetPluginConfiguration()
	}
	if err == nil {
		err = c.start(text)
	}
	logBadPolicy(err)
	logUnseenVariables(text)
	c.fallback = filter.NewFallback(c, c.worker, text)
	switch {
	case c.fallback == nil:
		return err == nil
	case err == nil:
		c.fallback.Keep(text)
	case c.start(c.fallback.Use()) == nil:
		proxywasm.LogCritical("weir: the last good policy stays in force")
	default:
		proxywasm.LogCritical("weir: every request passes unlimited")
	}
	return types.OnPluginStartStatusOK
}

func logBadPolicy(err error) {
	var faults config.Faults
	if err != nil && !errors.As(err, &faults) {
		faults = config.Faults{{Path: "start", Message: err.Error()}}
	}
	for _, fault := range faults {
		proxywasm.LogCritical("weir: bad policy: " + fault.Error())
	}
}

// logUnseenVariables names the policy's variables that count as not set, whatever the pod has.
func logUnseenVariables(policy []byte) {
	asked, isListed := os.LookupEnv(config.PodVariables)
	if !isListed {
		return
	}
	unseen := slices.DeleteFunc(config.Variables(policy), func(name string) bool {
		_, isSet := os.LookupEnv(name)
		return isSet || slices.Contains(strings.Split(asked, ","), name)
	})
	if len(unseen) > 0 {
		proxywasm.LogWarn("weir: this VM was started for another policy, and cannot see the pod's " + strings.Join(unseen, ",") +
			". If the pod sets any, give them as --pod-env to its other Weir plugins, and restart it")
	}
}

// Every collection scans the whole policy, so a large one trades memory for fewer collections.
const (
	manyRules            = 250
	largePolicyGCPercent = 400
)

func (c *pluginContext) start(text []byte) error {
	if string(text) == keeper.Configuration {
		c.isKeeper = true
		c.SetTickPeriod(keeperTick)
		return nil
	}
	policy, err := config.Parse(text, os.LookupEnv)
	if err != nil {
		return err
	}
	if len(policy.Rules.All) >= manyRules {
		debug.SetGCPercent(largePolicyGCPercent)
	}
	c.isBridge = policy.IsBridge
	if !c.isBridge {
		c.plugin, err = filter.Start(c, c.worker, policy)
	}
	return err
}

func (c *pluginContext) OnTick() {
	if c.fallback != nil {
		c.fallback.OnTick()
	}
	switch {
	case c.plugin != nil:
		c.plugin.OnTick()
	case c.isKeeper && !c.isCalling:
		c.callSupervisor(keeper.Greeting())
	}
}

func (c *pluginContext) OnQueueReady(queue uint32) {
	_, _ = proxywasm.DequeueSharedQueue(queue) // The item only wakes us.
	if c.plugin != nil {
		c.plugin.OnWake()
	}
}

func (c *pluginContext) OnPluginDone() bool {
	c.fallback = nil
	return c.plugin == nil || c.plugin.OnDone()
}

// The SDK asks for an HTTP context first and then for a TCP one, and panics
// if it gets neither. It cannot tell which kind of filter Envoy has made.
func (c *pluginContext) NewHttpContext(id uint32) types.HttpContext {
	switch {
	case c.isBridge && !c.isHTTPStream():
		return nil
	case c.plugin == nil:
		return &types.DefaultHttpContext{}
	}
	return httpContext{c.plugin.NewStream(id)}
}

// isHTTPStream finds the bridge's configuration in an HTTP filter, where the SDK would panic at the first request.
func (c *pluginContext) isHTTPStream() bool {
	protocol, _ := c.Property([]string{"request", "protocol"})
	if len(protocol) > 0 && !c.misplaced {
		c.misplaced = true
		proxywasm.LogError("weir: the role redis_bridge is for a network filter; as an HTTP filter it limits nothing")
	}
	return len(protocol) > 0
}

func (c *pluginContext) NewTcpContext(id uint32) types.TcpContext {
	c.connections[id] = struct{}{}
	return &bridgeContext{id: id, all: c.connections}
}

// An httpContext is one pointer, so it fits in an interface without an allocation.
type httpContext struct{ stream *filter.Stream }

func (c httpContext) OnHttpRequestHeaders(_ int, endOfStream bool) types.Action {
	return types.Action(c.stream.OnRequestHeaders(endOfStream))
}

func (c httpContext) OnHttpRequestBody(size int, endOfStream bool) types.Action {
	return types.Action(c.stream.OnRequestBody(size, endOfStream))
}

func (c httpContext) OnHttpRequestTrailers(int) types.Action {
	return types.Action(c.stream.OnRequestTrailers())
}

func (c httpContext) OnHttpResponseHeaders(_ int, endOfStream bool) types.Action {
	return types.Action(c.stream.OnResponseHeaders(endOfStream))
}

func (c httpContext) OnHttpResponseBody(size int, endOfStream bool) types.Action {
	return types.Action(c.stream.OnResponseBody(size, endOfStream))
}

func (c httpContext) OnHttpResponseTrailers(int) types.Action {
	return types.Action(c.stream.OnResponseTrailers())
}

func (c httpContext) OnHttpStreamDone() {
	if hooks.OnlyLogging {
		c.stream.OnLog()
	} else {
		c.stream.OnDone()
	}
}

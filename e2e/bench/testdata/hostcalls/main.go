// Hostcalls makes the host calls that Weir makes for an allowed request on shared data, and decides nothing.
// It is the least that a limiter with per-route configuration and limit headers costs on the SDK.
package main

import (
	"syscall"

	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm"
	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/types"

	_ "weir/filter/abi"
)

type vmContext struct{ types.DefaultVMContext }

func (*vmContext) NewPluginContext(uint32) types.PluginContext { return &pluginContext{} }

type pluginContext struct{ types.DefaultPluginContext }

func (*pluginContext) NewHttpContext(uint32) types.HttpContext { return &httpContext{} }

type httpContext struct{ types.DefaultHttpContext }

var (
	routeConfig = []string{"xds", "route_metadata", "filter_metadata", "weir", "config"}
	record      = make([]byte, 48)
)

func (*httpContext) OnHttpRequestHeaders(int, bool) types.Action {
	var now syscall.Timeval
	_ = syscall.Gettimeofday(&now)
	_, _ = proxywasm.GetHttpRequestHeaders()
	_, _ = proxywasm.GetProperty(routeConfig)
	_, version, _ := proxywasm.GetSharedData("shard")
	_ = proxywasm.SetSharedData("shard", record, version)
	return types.ActionContinue
}

func (*httpContext) OnHttpResponseHeaders(int, bool) types.Action {
	for _, name := range [...]string{"x-ratelimit-limit", "x-ratelimit-remaining", "x-ratelimit-reset"} {
		_ = proxywasm.ReplaceHttpResponseHeader(name, "999999999")
	}
	return types.ActionContinue
}

func init() { proxywasm.SetVMContext(&vmContext{}) }

func main() {}

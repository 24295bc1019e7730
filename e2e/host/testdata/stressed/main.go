// This module is Weir with a Go timer set, and two request headers of its own:
// X-Collect runs the garbage collector, and X-Trap crashes the VM. The bridge crashes on a key that names trap.test.
package main

import (
	"bytes"
	"runtime"
	"strconv"
	"time"

	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm"
	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/types"

	_ "weir/filter/abi"
	"weir/filter/sdk"
)

func init() { proxywasm.SetVMContext(vm{sdk.NewVMContext()}) }

func main() {}

type vm struct{ types.VMContext }

func (v vm) NewPluginContext(id uint32) types.PluginContext {
	return plugin{v.VMContext.NewPluginContext(id)}
}

type plugin struct{ types.PluginContext }

func (p plugin) NewHttpContext(id uint32) types.HttpContext {
	if inner := p.PluginContext.NewHttpContext(id); inner != nil {
		return stream{inner}
	}
	return nil
}

func (p plugin) NewTcpContext(id uint32) types.TcpContext {
	return bridge{p.PluginContext.NewTcpContext(id)}
}

type bridge struct{ types.TcpContext }

func (b bridge) OnDownstreamData(size int, endOfStream bool) types.Action {
	if data, _ := proxywasm.GetDownstreamData(0, size); bytes.Contains(data, []byte("trap.test")) {
		panic("asked to trap")
	}
	return b.TcpContext.OnDownstreamData(size, endOfStream)
}

type stream struct{ types.HttpContext }

var timer *time.Timer

func (s stream) OnHttpRequestHeaders(count int, endOfStream bool) types.Action {
	if _, err := proxywasm.GetHttpRequestHeader("x-trap"); err == nil {
		panic("asked to trap")
	}
	if _, err := proxywasm.GetHttpRequestHeader("x-collect"); err == nil {
		if timer == nil {
			timer = time.AfterFunc(time.Hour, func() {})
		}
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		_ = proxywasm.ReplaceHttpRequestHeader("x-collect", strconv.Itoa(int(stats.NumGC)))
	}
	return s.HttpContext.OnHttpRequestHeaders(count, endOfStream)
}

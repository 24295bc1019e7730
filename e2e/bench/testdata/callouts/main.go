// Callouts holds each request for so many round trips to Webdis, one after another, and does nothing else.
// That is the least that a wasm filter pays to ask Redis.
package main

import (
	"os"
	"strconv"

	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm"
	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/types"

	_ "weir/filter/abi"
)

const timeoutMillis = 5000

var (
	headers = [][2]string{{":method", "POST"}, {":path", "/"}, {":authority", "webdis"}}
	command = []byte("INCR/trips.raw")
)

type vmContext struct{ types.DefaultVMContext }

func (*vmContext) NewPluginContext(uint32) types.PluginContext {
	trips, _ := strconv.Atoi(os.Getenv("TRIPS")) // The benchmark checks how many were made.
	return &pluginContext{trips: trips}
}

type pluginContext struct {
	types.DefaultPluginContext
	trips int
}

func (p *pluginContext) NewHttpContext(uint32) types.HttpContext { return &stream{tripsLeft: p.trips} }

type stream struct {
	types.DefaultHttpContext
	tripsLeft int
}

func (s *stream) OnHttpRequestHeaders(int, bool) types.Action {
	if s.startTrip() {
		return types.ActionPause
	}
	return types.ActionContinue
}

func (s *stream) startTrip() bool {
	if s.tripsLeft == 0 {
		return false
	}
	s.tripsLeft--
	_, err := proxywasm.DispatchHttpCall("weir_redis", headers, command, nil, timeoutMillis, s.endTrip)
	return err == nil
}

func (s *stream) endTrip(_, _, _ int) {
	if !s.startTrip() {
		_ = proxywasm.ResumeHttpRequest()
	}
}

func init() { proxywasm.SetVMContext(&vmContext{}) }

func main() {}

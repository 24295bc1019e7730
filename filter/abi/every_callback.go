//go:build wasip1 && !tinygo.wasm && everycallback

package abi

import _ "unsafe" // for go:linkname

// The tag everycallback adds the HTTP callbacks that Weir leaves out, so that the
// benchmark's idle filter is entered as often as any other filter on the SDK.

//go:linkname sdkOnResponseBody github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal.proxyOnResponseBody
func sdkOnResponseBody(id uint32, size int, end bool) uint32

//go:wasmexport proxy_on_response_body
func onResponseBody(id, size, end uint32) uint32 {
	return sdkOnResponseBody(id, int(size), end != 0)
}

// onDone already does the SDK's work for this one, which must happen once.
//
//go:wasmexport proxy_on_delete
func onDelete(uint32) {}

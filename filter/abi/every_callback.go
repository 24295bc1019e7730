//go:build wasip1 && !tinygo.wasm && everycallback

package abi

// The tag everycallback adds the HTTP callback that Weir leaves out, so that the
// benchmark's idle filter is entered as often as any other filter on the SDK.

// onDone already does the SDK's work for this one, which must happen once.
//
//go:wasmexport proxy_on_delete
func onDelete(uint32) {}

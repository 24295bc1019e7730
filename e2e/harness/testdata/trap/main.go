// This is the smallest proxy-wasm plugin that loads. It panics on its first request.
package main

func main() {}

//go:wasmexport proxy_abi_version_0_2_0
func abiVersion() {}

//go:wasmexport proxy_on_memory_allocate
func allocate(uint32) uint32 { return 0 }

//go:wasmexport proxy_on_request_headers
func onRequestHeaders(_, _, _ uint32) uint32 { panic("on purpose") }

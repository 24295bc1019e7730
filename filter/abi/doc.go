// Package abi lets standard Go build a module on the proxy-wasm Go SDK. Import it for its effect.
//
// The SDK is written for TinyGo: it declares host calls without bodies, and
// marks callbacks with //export. This package gives the first their bodies
// through go:wasmimport, and exports the second through go:wasmexport. It is
// empty under TinyGo and on other systems.
package abi

// Weir is rate limits and login lockout for Envoy and Istio, as one proxy-wasm module. build.sh builds it.
package main

import (
	_ "weir/filter/abi"
	"weir/filter/sdk"
)

// Envoy loads the module as a library, so main never runs.
func init() { sdk.Register() }

func main() {}

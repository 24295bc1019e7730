//go:build wasip1 && !tinygo.wasm

// An assembly file lets this package declare functions without bodies.

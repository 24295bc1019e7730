// This module makes the Go runtime poll: it collects garbage while a timer is set.
package main

import (
	"runtime"
	"time"
)

func main() {}

//go:wasmexport collect
func collect() {
	timer := time.AfterFunc(time.Hour, func() {})
	defer timer.Stop()
	for range 20 {
		runtime.GC()
	}
}

//go:build wasip1 && !tinygo.wasm

package sdk

import (
	"syscall"

	"weir/limiter"
)

// now makes one host call. time.Now makes a second, for the monotonic clock.
func now() limiter.Instant {
	var t syscall.Timeval
	_ = syscall.Gettimeofday(&t) // Every host has the real-time clock.
	return limiter.Instant(t.Sec*1000 + t.Usec/1000)
}

//go:build !wasip1 || tinygo.wasm

package sdk

import (
	"time"

	"weir/limiter"
)

func now() limiter.Instant { return limiter.Instant(time.Now().UnixMilli()) }

package sdk

import (
	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm"
	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/types"

	"weir/filter/bridge"
)

// A bridgeContext is one connection from a worker's callouts to redis_proxy.
type bridgeContext struct {
	types.DefaultTcpContext
	id     uint32
	all    connections
	conn   bridge.Conn
	broken bool
}

func (c *bridgeContext) OnStreamDone() { delete(c.all, c.id) }

// connections has the id of each bridgeContext in a VM.
type connections map[uint32]struct{}

// closeAll is for a VM that is about to crash. Envoy would keep them in its pool, and each would fail a callout of the next VM.
func (all connections) closeAll() {
	for id := range all {
		if proxywasm.SetEffectiveContext(id) == nil {
			_ = proxywasm.CloseDownstream()
		}
	}
}

// translated is memory for the bytes in hand, which Envoy copies.
var translated []byte

func (c *bridgeContext) OnDownstreamData(size int, _ bool) types.Action {
	return c.translate(size, proxywasm.GetDownstreamData, c.conn.FromClient, proxywasm.ReplaceDownstreamData)
}

func (c *bridgeContext) OnUpstreamData(size int, _ bool) types.Action {
	return c.translate(size, proxywasm.GetUpstreamData, c.conn.FromRedis, proxywasm.ReplaceUpstreamData)
}

func (c *bridgeContext) translate(
	size int,
	read func(start, size int) ([]byte, error),
	convert func(dst, data []byte) ([]byte, error),
	replace func([]byte) error,
) types.Action {
	if size == 0 {
		return types.ActionContinue
	}
	translated = translated[:0]
	if !c.broken {
		data, err := read(0, size)
		if err == nil {
			translated, err = convert(translated, data)
		}
		if err != nil {
			c.broken, translated = true, translated[:0]
			proxywasm.LogWarn("weir: the Redis bridge closes a connection: " + err.Error())
			_ = proxywasm.CloseDownstream()
		}
	}
	if replace(translated) != nil {
		c.broken = true
		_ = proxywasm.CloseDownstream()
		return types.ActionPause
	}
	return types.ActionContinue
}

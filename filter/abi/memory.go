//go:build wasip1 && !tinygo.wasm

package abi

import "unsafe"

// reply is where the host writes its results. They cannot go on the stack: the
// host first calls allocate, and the stack may move while that runs.
var reply struct {
	address, size, number uint32
}

// A lifetime says how long the bytes of a result must last.
type lifetime bool

const (
	// kept bytes are the caller's.
	kept lifetime = false
	// lent bytes last until the next call that lends, and so make no garbage.
	lent lifetime = true
)

// lifetimeOfBuffer lends the buffers that are only read as they pass.
func lifetimeOfBuffer(kind uint32) lifetime {
	const responseBody, downstreamData, upstreamData = 1, 2, 3
	if kind == responseBody || kind == downstreamData || kind == upstreamData {
		return lent
	}
	return kept
}

var (
	wanted   lifetime
	lendable []byte
	// latest keeps the newest result from the collector, which cannot see the host's copy of its address.
	latest []byte
)

func expect(l lifetime) { wanted, reply.address, reply.size = l, 0, 0 }

//go:wasmexport proxy_on_memory_allocate
func allocate(size uint32) unsafe.Pointer {
	switch {
	case wanted == kept:
		latest = make([]byte, max(size, 1))
	case int(size) >= len(lendable):
		lendable = make([]byte, max(2*size, 4096))
		fallthrough
	default:
		latest = lendable
	}
	return unsafe.Pointer(unsafe.SliceData(latest))
}

func received() (data *byte, size int) {
	if reply.address != 0 {
		data, size = unsafe.SliceData(latest), int(reply.size)
	}
	latest = nil
	return data, size
}

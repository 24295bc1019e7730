package wasmhost

import (
	"syscall"

	"github.com/tetratelabs/wazero/experimental"
)

// A mapping is a VM's memory, reserved whole so that it grows in place. wazero's own is copied each time that it grows.
type mapping []byte

var mappedMemory = experimental.MemoryAllocatorFunc(func(_, most uint64) experimental.LinearMemory {
	const envoysLimit = 1 << 30
	reserved, err := syscall.Mmap(-1, 0, int(min(most, envoysLimit)), syscall.PROT_READ|syscall.PROT_WRITE,
		syscall.MAP_PRIVATE|syscall.MAP_ANON|syscall.MAP_NORESERVE)
	if err != nil {
		panic("reserving a VM's memory: " + err.Error()) // The interface has no other way to fail.
	}
	return mapping(reserved)
})

func (m mapping) Reallocate(size uint64) []byte {
	if size > uint64(len(m)) {
		return nil
	}
	return m[:size]
}

func (m mapping) Free() { _ = syscall.Munmap(m) }

package wasmhost

import (
	"errors"
	"os"
	"syscall"

	"github.com/tetratelabs/wazero/experimental"
)

// mostMemory is Envoy's limit for a VM.
const mostMemory = 1 << 30

// An image is a sparse file that holds a VM's memory as it is before the module runs. Each VM maps it, and copies only the pages that it changes.
type image struct{ file *os.File }

func newImage(data []byte) (image, error) {
	file, err := os.CreateTemp("", "weir-memory")
	if err != nil {
		return image{}, err
	}
	_, err = file.Write(data)
	return image{file}, errors.Join(err, file.Truncate(mostMemory), os.Remove(file.Name()))
}

// Allocate implements experimental.MemoryAllocator.
func (i image) Allocate(_, most uint64) experimental.LinearMemory {
	reserved, err := syscall.Mmap(int(i.file.Fd()), 0, int(min(most, mostMemory)), syscall.PROT_READ|syscall.PROT_WRITE,
		syscall.MAP_PRIVATE|syscall.MAP_NORESERVE)
	if err != nil {
		panic("reserving a VM's memory: " + err.Error()) // The interface has no other way to fail.
	}
	return mapping(reserved)
}

// A mapping is a VM's memory, reserved whole so that it grows in place. wazero's own is copied each time that it grows.
type mapping []byte

func (m mapping) Reallocate(size uint64) []byte {
	if size > uint64(len(m)) {
		return nil
	}
	return m[:size]
}

func (m mapping) Free() { _ = syscall.Munmap(m) }

package wasmbuild

import "testing"

func TestCheckAllocatorRefusesOnlyAnExportedMalloc(t *testing.T) {
	exporting := func(names ...string) []byte {
		exports := []byte{byte(len(names))}
		for _, name := range names {
			exports = append(appendSized(exports, []byte(name)), 0, 0x80, 1) // function 128
		}
		return joinSections([]section{{exportSection, exports}})
	}
	if err := CheckAllocator(exporting("proxy_on_memory_allocate", "malloc_usable_size")); err != nil {
		t.Errorf("without malloc: %v", err)
	}
	if CheckAllocator(exporting("proxy_on_memory_allocate", "malloc")) == nil {
		t.Error("a module that exports malloc passed")
	}
	if err := CheckAllocator(readModule(t)); err != nil {
		t.Errorf("the module under test: %v", err)
	}
}

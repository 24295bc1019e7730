package wasmbuild

import (
	"errors"
	"slices"
)

// CheckAllocator returns an error for a module that would leak whatever the host hands it.
//
// Envoy prefers an exported malloc to proxy_on_memory_allocate. TinyGo's malloc pins memory until free, which the SDK never calls.
func CheckAllocator(module []byte) error {
	sections, err := splitSections(module)
	if err != nil {
		return err
	}
	names, err := exportedNames(sections)
	if err != nil {
		return err
	}
	if slices.Contains(names, "malloc") {
		return errors.New("it exports malloc, so it would leak the result of every host call")
	}
	return nil
}

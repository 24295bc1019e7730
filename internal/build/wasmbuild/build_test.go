package wasmbuild

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTheCachedPatchIsOnlyForTheSameModule(t *testing.T) {
	cacheFile := filepath.Join(t.TempDir(), "patched")
	linked, err := os.ReadFile(strings.TrimSuffix(Custom(t, "./internal/build/wasmbuild/testdata/timer"), ".wasm") + ".linked")
	if err != nil {
		t.Fatal(err)
	}
	patch := func(module []byte) []byte {
		t.Helper()
		patched, err := patchOnce(module, cacheFile)
		if err != nil {
			t.Fatal(err)
		}
		return patched
	}
	first := patch(linked)
	if bytes.Equal(first, linked) || !bytes.Equal(patch(linked), first) {
		t.Error("the module is not patched, or differs when it comes from the cache")
	}
	const customSection = "\x00\x02\x01x"
	if string(patch(append(linked, customSection...))) != string(first)+customSection {
		t.Error("another module got the cached result")
	}
}

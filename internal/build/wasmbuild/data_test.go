package wasmbuild

import (
	"bytes"
	"os"
	"testing"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"
)

func TestCutDataGivesTheMemoryThatAHostWouldFill(t *testing.T) {
	whole, err := os.ReadFile(Custom(t, "./internal/build/wasmbuild/testdata/timer"))
	if err != nil {
		t.Fatal(err)
	}
	rest, data, err := CutData(whole)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := bytes.TrimRight(data, "\x00"), firstMemory(t, whole); len(want) == 0 || !bytes.Equal(got, want) {
		t.Errorf("the %d bytes that were cut differ from the host's %d", len(got), len(want))
	}
	if left := firstMemory(t, rest); len(left) > 0 {
		t.Errorf("the module still fills %d bytes", len(left))
	}
}

// firstMemory returns a module's memory before any of its code has run, less the zeros at the end.
func firstMemory(t *testing.T, code []byte) []byte {
	t.Helper()
	runtime := wazero.NewRuntimeWithConfig(t.Context(), wazero.NewRuntimeConfigInterpreter())
	defer runtime.Close(t.Context())
	wasi_snapshot_preview1.MustInstantiate(t.Context(), runtime)
	module, err := runtime.InstantiateWithConfig(t.Context(), code, wazero.NewModuleConfig().WithStartFunctions())
	if err != nil {
		t.Fatal(err)
	}
	memory, _ := module.Memory().Read(0, module.Memory().Size())
	return bytes.Clone(bytes.TrimRight(memory, "\x00"))
}

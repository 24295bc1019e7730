package wasmbuild

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"
)

func TestThePatchesChangeNoResult(t *testing.T) {
	edited := Custom(t, "./internal/build/wasmbuild/testdata/flow")
	linked := strings.TrimSuffix(edited, ".wasm") + ".linked"
	got, jumpsLeft := runFlow(t, edited)
	want, jumps := runFlow(t, linked)
	if got != want || want == 0 {
		t.Errorf("the module gives %d, and as Go links it %d", got, want)
	}
	if jumpsLeft > jumps/2 {
		t.Errorf("%d of %d jumps still go through the table: Go may compile them in another way now", jumpsLeft, jumps)
	}
}

// runFlow returns the module's result, and about how many jumps through a table it has.
func runFlow(t *testing.T, path string) (result uint64, jumps int) {
	t.Helper()
	ctx := t.Context()
	runtime := wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfigInterpreter())
	defer runtime.Close(ctx)
	wasi_snapshot_preview1.MustInstantiate(ctx, runtime)
	code, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	module, err := runtime.InstantiateWithConfig(ctx, code, wazero.NewModuleConfig().WithStartFunctions("_initialize"))
	if err != nil {
		t.Fatal(err)
	}
	results, err := module.ExportedFunction("run").Call(ctx)
	if err != nil {
		t.Fatal(err)
	}
	return results[0], bytes.Count(code, []byte{opLocalSet, 0, opBr})
}

func TestOnlyForwardJumpsBecomeDirect(t *testing.T) {
	jump := func(target, depth byte) []byte { return []byte{opI32Const, target, opLocalSet, 0, opBr, depth} }
	function := func(entry, toThird, toThirdFromIf []byte) []byte {
		return assemble("any", slices.Concat(
			[]byte{opLoop, noResult, opBlock, noResult, opBlock, noResult, opBlock, noResult}, entry,
			[]byte{opLocalGet, 0, opBrTable, 2, 0, 1, 2, opEnd},
			toThird, []byte{opEnd},
			[]byte{opIf, noResult}, toThirdFromIf, []byte{opEnd}, jump(0, 1), jump(1, 1), []byte{opEnd},
			jump(2, 0), []byte{opEnd, opEnd},
		)...)
	}
	got, err := DirectJumps(function(nil, jump(2, 2), jump(2, 2)))
	if want := function([]byte{opLocalGet, 0, opI32Eqz, opBrIf, 0}, []byte{opBr, 1}, []byte{opBr, 1}); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %x, %v\nwant %x", got, err, want)
	}
}

package wasmbuild

import (
	"bytes"
	"context"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"
)

func TestOnlyTheCuredModuleSurvivesAHostWithoutPoll(t *testing.T) {
	cured := Custom(t, "./internal/build/wasmbuild/testdata/timer")
	if err := collectWithoutPoll(t, cured); err != nil {
		t.Errorf("the cured module died: %v", err)
	}
	if collectWithoutPoll(t, strings.TrimSuffix(cured, ".wasm")+".linked") == nil {
		t.Error("the module survives as Go links it: the cure may no longer be needed")
	}
}

// collectWithoutPoll runs the timer module on a host that answers poll_oneoff as Envoy 1.36 does.
func collectWithoutPoll(t *testing.T, path string) error {
	t.Helper()
	const enosys = 52
	ctx := t.Context()
	runtime := wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfigInterpreter())
	defer runtime.Close(ctx)
	wasi := runtime.NewHostModuleBuilder(wasi_snapshot_preview1.ModuleName)
	wasi_snapshot_preview1.NewFunctionExporter().ExportFunctions(wasi)
	wasi.NewFunctionBuilder().WithFunc(func(_ context.Context, _, _, _, _ uint32) uint32 { return enosys }).Export("poll_oneoff")
	if _, err := wasi.Instantiate(ctx); err != nil {
		t.Fatal(err)
	}
	code, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	module, err := runtime.InstantiateWithConfig(ctx, code, wazero.NewModuleConfig().WithStartFunctions("_initialize"))
	if err != nil {
		return err
	}
	_, err = module.ExportedFunction("collect").Call(ctx)
	return err
}

// assemble returns a module that imports one WASI function, index 0, and has one body with no locals.
func assemble(importName string, code ...byte) []byte {
	imports := appendSized(appendSized([]byte{1}, []byte("wasi_snapshot_preview1")), []byte(importName))
	module := appendSized(append([]byte(preamble), importSection), append(imports, 0, 0))
	return appendSized(append(module, codeSection), appendSized([]byte{1}, append([]byte{0}, code...)))
}

func TestRemovePollOneoffLeavesLookalikeBytesAlone(t *testing.T) {
	lookalikes := []byte{opI32Const, opCall, 0x00 /* unreachable */, 0x43 /* f32.const */, opCall, 0, opCall, 0, opCall, 1}
	got, err := RemovePollOneoff(assemble("poll_oneoff", slices.Concat(lookalikes, []byte{opCall, 0})...))
	if want := assemble("poll_oneoff", slices.Concat(lookalikes, succeed)...); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %x, %v\nwant %x", got, err, want)
	}
}

func TestRemovePollOneoffRefusesWhatItDoesNotExpect(t *testing.T) {
	whole := assemble("poll_oneoff", opCall, 0)
	for want, module := range map[string][]byte{
		"it is not WebAssembly version 1":          []byte("#!/bin/sh"),
		"unexpected EOF":                           whole[:len(whole)-1],
		"poll_oneoff is not among its 1 imports":   assemble("fd_write", opCall, 0),
		"it calls poll_oneoff in 0 places, want 1": assemble("poll_oneoff", opDrop),
		"it calls poll_oneoff in 2 places, want 1": assemble("poll_oneoff", opCall, 0, opCall, 0),
		"function body 0: unknown opcode 0xfd":     assemble("poll_oneoff", 0xfd, 0),
		"function body 0: unexpected EOF":          assemble("poll_oneoff", opI32Const, 0x80),
	} {
		if _, err := RemovePollOneoff(module); err == nil || err.Error() != want {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}

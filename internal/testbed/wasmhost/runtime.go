package wasmhost

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"weir/internal/build/wasmbuild"
)

// program is the module as machine code, which all the tests of a process share.
type program struct {
	runtime wazero.Runtime
	code    wazero.CompiledModule
	memory  image
}

var compiled struct {
	sync.Once
	program program
	err     error
}

func loadProgram(t testing.TB) program {
	t.Helper()
	path := wasmbuild.Module(t)
	compiled.Do(func() { compiled.program, compiled.err = compile(path) })
	if compiled.err != nil {
		t.Fatalf("compiling %s: %v", path, compiled.err)
	}
	return compiled.program
}

func compile(path string) (program, error) {
	binary, err := os.ReadFile(path)
	if err != nil {
		return program{}, err
	}
	binary, data, err := wasmbuild.CutData(binary)
	if err != nil {
		return program{}, err
	}
	memory, err := newImage(data)
	if err != nil {
		return program{}, fmt.Errorf("writing the memory's image: %w", err)
	}
	cache, err := openCache()
	if err != nil {
		return program{}, fmt.Errorf("opening the compilation cache: %w", err)
	}
	ctx := context.Background()
	runtime := wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfig().WithCompilationCache(cache))
	code, err := runtime.CompileModule(ctx, binary)
	if err != nil {
		return program{}, err
	}
	for name, functions := range map[string]map[string]hostFunction{"env": proxyABI, "wasi_snapshot_preview1": wasiABI} {
		if err := link(ctx, runtime, code, name, functions); err != nil {
			return program{}, err
		}
	}
	return program{runtime, code, memory}, nil
}

// openCache opens wazero's cache on disk. Each build of the module adds tens of megabytes to it, and
// wazero removes nothing, so this deletes old entries.
func openCache() (wazero.CompilationCache, error) {
	root, err := os.UserCacheDir()
	if err != nil {
		root = os.TempDir()
	}
	dir := filepath.Join(root, "weir", "wazero")
	entries, err := filepath.Glob(filepath.Join(dir, "*", "*"))
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		if info, err := os.Stat(entry); err == nil && time.Since(info.ModTime()) > 2*time.Hour {
			_ = os.Remove(entry) // Another test process may have been quicker.
		}
	}
	return wazero.NewCompilationCacheWithDir(dir)
}

// A hostFunction takes its arguments as raw values from the wasm stack.
type hostFunction func(w *worker, args []uint64) status

type workerKey struct{}

// link provides what the module imports from one host module. An import that is not in functions is an error.
func link(ctx context.Context, runtime wazero.Runtime, code wazero.CompiledModule, module string, functions map[string]hostFunction) error {
	builder := runtime.NewHostModuleBuilder(module)
	for _, imported := range code.ImportedFunctions() {
		from, name, _ := imported.Import()
		if from != module {
			continue
		}
		function, ok := functions[name]
		if !ok {
			return fmt.Errorf("the module imports %s.%s, which this host does not provide", module, name)
		}
		call := api.GoFunc(func(ctx context.Context, stack []uint64) {
			w := ctx.Value(workerKey{}).(*worker)
			w.noteHostCall(name)
			stack[0] = uint64(function(w, stack))
		})
		builder.NewFunctionBuilder().WithGoFunction(call, imported.ParamTypes(), imported.ResultTypes()).Export(name)
	}
	_, err := builder.Instantiate(ctx)
	return err
}

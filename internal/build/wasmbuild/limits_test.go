package wasmbuild

import (
	"os"
	"slices"
	"testing"
)

func readModule(t *testing.T) []byte {
	t.Helper()
	module, err := os.ReadFile(Module(t))
	if err != nil {
		t.Fatal(err)
	}
	return module
}

// Envoy refuses to load a module that imports anything it lacks.
func TestModuleImportsOnlyWhatEnvoy136Has(t *testing.T) {
	wasi := []string{
		"args_get", "args_sizes_get", "clock_time_get", "environ_get", "environ_sizes_get",
		"fd_close", "fd_fdstat_get", "fd_fdstat_set_flags", "fd_prestat_dir_name", "fd_prestat_get", "fd_read", "fd_seek",
		"fd_write", "path_open", "poll_oneoff", "proc_exit", "random_get", "sched_yield",
	}
	imports, err := Imports(readModule(t))
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Contains(imports, Import{Module: "env", Name: "proxy_log"}) {
		t.Errorf("a proxy-wasm module imports proxy_log; this one has %v", imports)
	}
	for _, imported := range imports {
		if imported.Module != "env" && (imported.Module != "wasi_snapshot_preview1" || !slices.Contains(wasi, imported.Name)) {
			t.Errorf("the module imports %s.%s", imported.Module, imported.Name)
		}
	}
}

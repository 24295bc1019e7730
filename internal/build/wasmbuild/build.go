// Package wasmbuild compiles a proxy-wasm plugin with standard Go into a module that every supported Envoy can run.
//
// Tests call [Module] for Weir itself, and [Custom] for any other plugin.
package wasmbuild

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gofrs/flock"
)

// The SDK declares its host calls without bodies, which only TinyGo accepts by default.
const allowBodilessFuncs = "-gcflags=github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/internal=-complete=false"

// A Target is a main package of this Go module, with extra build tags.
type Target struct {
	Package string // an import path, or a path from the repository's root
	Tags    []string
}

// Weir is the module that ships.
var Weir = Target{Package: "."}

// Build writes the target's module to output. Concurrent builds, in any process, are safe:
// they share the linker's work, and a reader of output never sees half a file.
func (t Target) Build(output string) error {
	stem, err := t.cacheStem()
	if err != nil {
		return err
	}
	lock := flock.New(stem + ".lock")
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()

	// The go command leaves this file alone when it is up to date.
	linked := stem + ".linked"
	_, err = goTool(forWasip1, "build", t.tagsFlag(), "-buildmode=c-shared", "-trimpath", "-ldflags=-s -w", allowBodilessFuncs, "-o", linked, t.Package)
	if err != nil {
		return err
	}
	module, err := os.ReadFile(linked)
	if err != nil {
		return err
	}
	if module, err = patchOnce(module, stem+".patched"); err != nil {
		return fmt.Errorf("patching the module linked from %s: %w", t.Package, err)
	}
	return replaceFile(output, module)
}

// patchSources is this package, so that a change to a patch discards the cached result.
//
//go:embed *.go
var patchSources embed.FS

// patchOnce returns the module with all the patches. The cache file has the last result, after a digest of what it was made from.
func patchOnce(module []byte, cacheFile string) ([]byte, error) {
	inputs := sha256.New()
	inputs.Write(module)
	sources, err := patchSources.ReadDir(".")
	if err != nil {
		return nil, err
	}
	for _, entry := range sources {
		source, err := patchSources.ReadFile(entry.Name())
		if err != nil {
			return nil, err
		}
		inputs.Write(source)
	}
	digest := inputs.Sum(nil)
	if cached, err := os.ReadFile(cacheFile); err == nil && bytes.HasPrefix(cached, digest) {
		return cached[len(digest):], nil
	}

	for _, patch := range []func([]byte) ([]byte, error){RemovePollOneoff, DirectJumps, PreventInlining} {
		if module, err = patch(module); err != nil {
			return nil, fmt.Errorf("it is not as expected: %w", err)
		}
	}
	return module, replaceFile(cacheFile, slices.Concat(digest, module))
}

// cacheStem returns the path, less its extension, of the target's files in the build cache.
func (t Target) cacheStem() (string, error) {
	root, err := Root()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(root, ".cache", "wasm")
	id := sha256.Sum256(fmt.Append(nil, t))
	return filepath.Join(dir, fmt.Sprintf("%x", id[:8])), os.MkdirAll(dir, 0o755)
}

var forWasip1 = []string{"GOOS=wasip1", "GOARCH=wasm"}

// tagsFlag adds the tinygo tag, which selects the SDK's real host calls in place of its mocks.
func (t Target) tagsFlag() string {
	return "-tags=" + strings.Join(append([]string{"tinygo"}, t.Tags...), ",")
}

// goTool runs go at the repository's root with more variables, and returns what it prints.
func goTool(env []string, args ...string) ([]byte, error) {
	root, err := Root()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Env = root, append(os.Environ(), env...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go %s %s: %w\n%s", args[0], args[len(args)-1], err, &stderr)
	}
	return out, nil
}

// Root returns the top of the repository that contains the working directory.
func Root() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("the working directory is not inside Weir's source tree")
}

func replaceFile(path string, content []byte) error {
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, content) {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	draft := path + ".new"
	if err := os.WriteFile(draft, content, 0o644); err != nil {
		return err
	}
	return os.Rename(draft, path)
}

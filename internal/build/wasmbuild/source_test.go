package wasmbuild

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// The module's source must also suit TinyGo without a scheduler, and stay small.
const (
	goMinorVersion = 23
	sdk            = "github.com/tetratelabs/proxy-wasm-go-sdk"
)

var (
	allowedLibraries = []string{sdk, "github.com/tidwall/gjson", "golang.org/x/text"}
	bannedPackages   = []string{"encoding/json", "encoding/xml", "encoding/gob", "net/http", "os/exec", "os/signal", "text/template"}
	timers           = []string{
		"time.After", "time.AfterFunc", "time.NewTicker", "time.NewTimer", "time.Sleep", "time.Tick",
		"context.WithDeadline", "context.WithTimeout",
	}
)

func TestSourceKeepsTheRules(t *testing.T) {
	for _, breach := range audit(t, Weir) {
		t.Error(breach)
	}
}

func TestAuditFindsEveryKindOfBreach(t *testing.T) {
	got := strings.Join(audit(t, Target{Package: "./internal/build/wasmbuild/testdata/offender"}), "\n")
	want := []string{
		"imports encoding/json", "imports github.com/cespare/xxhash/v2", "imports " + sdk + "/proxywasm/types",
		"requires go1.26", "starts a goroutine", "uses the timer time.Sleep",
		"strings.SplitSeq is newer than Go 1.23", "regexp.Regexp.AppendText is newer than Go 1.23",
	}
	for _, breach := range want {
		if !strings.Contains(got, breach) {
			t.Errorf("no report of %q in:\n%s", breach, got)
		}
	}
	if importFault("weir/limiter/table", listedPackage{ImportPath: "weir/config/route"}) == "" {
		t.Error("limiter may import config")
	}
}

// listedPackage is what `go list` says of a package.
type listedPackage struct {
	ImportPath, Dir, Export string
	Standard                bool
	GoFiles, Imports        []string
}

// audit returns the breaches in our own packages among the target's dependencies.
func audit(t *testing.T, target Target) []string {
	t.Helper()
	packages, newer := listPackages(t, target), newerSymbols(t)
	var breaches []string
	fset := token.NewFileSet()
	config := types.Config{
		GoVersion: fmt.Sprint("go1.", goMinorVersion),
		Error:     func(err error) { breaches = append(breaches, err.Error()) },
		Importer:  importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) { return os.Open(packages[path].Export) }),
	}
	for path, pkg := range packages {
		if !within(path, "weir") {
			continue
		}
		for _, imported := range pkg.Imports {
			if fault := importFault(path, packages[imported]); fault != "" {
				breaches = append(breaches, fmt.Sprintf("%s imports %s: %s", path, imported, fault))
			}
		}
		files := parseFiles(t, fset, pkg)
		info := &types.Info{Uses: map[*ast.Ident]types.Object{}}
		_, _ = config.Check(path, fset, files, info) // config.Error gathers the errors
		for _, file := range files {
			for node := range ast.Preorder(file) {
				if fault := nodeFault(node, info, newer); fault != "" {
					breaches = append(breaches, fmt.Sprintf("%s: %s", fset.Position(node.Pos()), fault))
				}
			}
		}
	}
	slices.Sort(breaches)
	return breaches
}

func importFault(from string, imported listedPackage) string {
	switch path := imported.ImportPath; {
	case slices.Contains(bannedPackages, path):
		return "it needs reflection or an operating system"
	case within(path, sdk) && !within(from, "weir/filter"):
		return "only filter may use the SDK"
	case within(path, "weir/config") && within(from, "weir/limiter"):
		return "limiter must not know the policy's format"
	case !imported.Standard && !within(path, "weir") && !within(path, allowedLibraries...):
		return "it is not one of the module's libraries"
	}
	return ""
}

func nodeFault(node ast.Node, info *types.Info, newer map[string]bool) string {
	switch node := node.(type) {
	case *ast.GoStmt:
		return "starts a goroutine"
	case *ast.Ident:
		switch name := symbolName(info.Uses[node]); {
		case slices.Contains(timers, name):
			return "uses the timer " + name
		case newer[name]:
			return fmt.Sprintf("%s is newer than Go 1.%d", name, goMinorVersion)
		}
	}
	return ""
}

// symbolName returns "package.Name" or "package.Type.Method", and "" for anything else.
func symbolName(object types.Object) string {
	if object == nil || object.Pkg() == nil {
		return ""
	}
	if function, ok := object.(*types.Func); ok && function.Signature().Recv() != nil {
		receiver := function.Signature().Recv().Type()
		if pointer, ok := receiver.(*types.Pointer); ok {
			receiver = pointer.Elem()
		}
		if named, ok := receiver.(*types.Named); ok {
			return symbolName(named.Obj()) + "." + object.Name()
		}
	}
	if object.Parent() != object.Pkg().Scope() {
		return ""
	}
	return object.Pkg().Path() + "." + object.Name()
}

// apiLine matches the lines of GOROOT/api that add a name or a method, on every platform.
var apiLine = regexp.MustCompile(`(?m)^pkg ([\w/]+), (?:(?:func|const|var) (\w+)|method \(\*?(\w+)[^)]*\) (\w+)|type (\w+)[^,\n]*$).*`)

// newerSymbols returns what the standard library has gained since goMinorVersion, named as by symbolName.
func newerSymbols(t *testing.T) map[string]bool {
	t.Helper()
	goroot, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		t.Fatal(err)
	}
	symbols := map[string]bool{}
	for minor := goMinorVersion + 1; ; minor++ {
		api, err := os.ReadFile(filepath.Join(strings.TrimSpace(string(goroot)), "api", fmt.Sprintf("go1.%d.txt", minor)))
		if err != nil && len(symbols) == 0 {
			t.Fatalf("this check needs a Go installation with its api directory, as from go.dev/dl: %v", err)
		} else if err != nil {
			return symbols
		}
		for _, match := range apiLine.FindAllStringSubmatch(string(api), -1) {
			if !strings.Contains(match[0], "//deprecated") {
				symbols[strings.Join(slices.DeleteFunc(match[1:], func(part string) bool { return part == "" }), ".")] = true
			}
		}
	}
}

func listPackages(t *testing.T, target Target) map[string]listedPackage {
	t.Helper()
	out, err := target.goTool("list", "-deps", "-export", "-trimpath", allowBodilessFuncs, "-json=ImportPath,Dir,Export,Standard,GoFiles,Imports")
	if err != nil {
		t.Fatal(err)
	}
	packages := map[string]listedPackage{}
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var pkg listedPackage
		if err := decoder.Decode(&pkg); err != nil {
			t.Fatal(err)
		}
		packages[pkg.ImportPath] = pkg
	}
	return packages
}

func parseFiles(t *testing.T, fset *token.FileSet, pkg listedPackage) []*ast.File {
	t.Helper()
	var files []*ast.File
	for _, name := range pkg.GoFiles {
		file, err := parser.ParseFile(fset, filepath.Join(pkg.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	return files
}

// within reports whether path is one of the roots, or below one.
func within(path string, roots ...string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return path == root || strings.HasPrefix(path, root+"/") })
}

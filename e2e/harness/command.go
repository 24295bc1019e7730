package harness

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"

	"github.com/gofrs/flock"

	"weir/internal/build/wasmbuild"
)

// Command returns the path of the weir command, which one package links for all of them.
func Command(t TB) string {
	t.Helper()
	path, err := buildCommand()
	check(t, err)
	return path
}

var buildCommand = sync.OnceValues(func() (string, error) {
	const command = "weir/cmd/weir"
	root, err := wasmbuild.Root()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(root, ".cache", "command")
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(dir + ".lock")
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()

	// The go command leaves this file alone when it is up to date.
	path := filepath.Join(dir, "weir")
	if output, err := exec.Command("go", "build", "-trimpath", "-ldflags=-w", "-o", path, command).CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the command: %w\n%s", err, output)
	}
	return path, wasmbuild.WatchSources(command, nil)
})

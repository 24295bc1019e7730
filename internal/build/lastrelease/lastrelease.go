// Package lastrelease takes the last release out of git's history, for the benchmark and the upgrade tests.
package lastrelease

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"weir/internal/build/wasmbuild"
)

const (
	// Commit is the last release. Change it after each release; nothing else names it.
	Commit = Version2
	// Version2 is the last release that stored version 2 of the Redis format, and version 1 of the local store's.
	Version2 = "0f852af85503675ae8cfebe08c18fc8c7b7f73d8"
	// Version1 is the release that stored version 1 of the Redis format.
	Version1 = "cd1e3ecda70d8f0dd33cd2c6d4851294be57b2a4"
)

// Source returns a directory under .cache that contains the last release's files.
func Source() (string, error) { return sourceAt(Commit) }

func sourceAt(commit string) (string, error) {
	root, err := wasmbuild.Root()
	if err != nil {
		return "", err
	}
	return unpack(root, commit)
}

// Module builds the last release with its own build.sh, and returns the module's path.
func Module() (string, error) { return ModuleAt(Commit) }

// ModuleAt is Module for the release with the given commit.
func ModuleAt(commit string) (string, error) {
	source, err := sourceAt(commit)
	if err != nil {
		return "", err
	}
	// Without this, Go would stamp the module with the state of the checkout around .cache.
	return filepath.Join(source, "dist", "weir.wasm"), run(source, "sh", "-c", `GOFLAGS="$(go env GOFLAGS) -buildvcs=false" ./build.sh`)
}

// Command builds the last release's weir command, and returns its path.
func Command() (string, error) {
	source, err := Source()
	if err != nil {
		return "", err
	}
	return filepath.Join(source, "dist", "weir"), run(source, "go", "build", "-buildvcs=false", "-trimpath", "-o", "dist/weir", "./cmd/weir")
}

func unpack(repository, commit string) (string, error) {
	cache := filepath.Join(repository, ".cache")
	source := filepath.Join(cache, "release-"+commit)
	if _, err := os.Stat(source); err == nil {
		return source, nil
	}
	if err := run(repository, "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
		return "", fmt.Errorf("the last release, commit %.7s, is not in this checkout's history; in a shallow clone, run git fetch --unshallow: %w", commit, err)
	}
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return "", err
	}
	// The files get their final name in one step, so an interrupted run leaves no partial release.
	draft, err := os.MkdirTemp(cache, "unpacking-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(draft)
	if err := run(repository, "git", "archive", "--prefix=source/", "--output", filepath.Join(draft, "source.tar"), commit); err != nil {
		return "", err
	}
	if err := run(draft, "tar", "-xf", "source.tar"); err != nil {
		return "", err
	}
	return source, os.Rename(filepath.Join(draft, "source"), source)
}

func run(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, output)
	}
	return nil
}

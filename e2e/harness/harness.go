package harness

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"weir/internal/build/wasmbuild"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// patience is the timeout of every wait. It is long because the machine may be busy; only a failing test waits that long.
const patience = 30 * time.Second

// TB is the part of testing.TB that the harness needs. A program that is not a test can supply its own.
type TB interface {
	testserver.TB
	Errorf(format string, args ...any)
	Logf(format string, args ...any)
	Failed() bool
}

// EachVersion runs a subtest for the newest and for the oldest supported Envoy.
func EachVersion(t *testing.T, test func(t *testing.T, version envoybin.Version)) {
	t.Helper()
	for _, version := range []envoybin.Version{envoybin.Newest, envoybin.Oldest} {
		t.Run(string(version), func(t *testing.T) { test(t, version) })
	}
}

// Eventually calls check until it returns nil, and fails the test with its last error if that takes too long.
func Eventually(t TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("after %s: %v", patience, err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// Path returns the absolute form of a path from the repository's root.
func Path(t TB, path string) string {
	t.Helper()
	root, err := wasmbuild.Root()
	check(t, err)
	return filepath.Join(root, path)
}

// ReadFile returns the content of a file, given its path from the repository's root.
func ReadFile(t TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(Path(t, path))
	check(t, err)
	return string(content)
}

func check(t TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// writeFile replaces the file in one step, which is also what makes Envoy read a watched file again.
func writeFile(t TB, path string, content []byte) {
	t.Helper()
	draft := path + ".new"
	check(t, os.WriteFile(draft, content, 0o600))
	check(t, os.Rename(draft, path))
}

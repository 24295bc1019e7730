// Package testserver starts real Redis and Webdis servers for tests. Each listens on a free loopback port,
// is ready when its constructor returns, and is stopped when the test ends. A missing binary fails the test.
//
// Package faultproxy puts a faulty network in front of any of them.
package testserver

import (
	"os/exec"
	"time"

	"weir/internal/testbed/freeport"
	"weir/internal/testbed/process"
)

// startTimeout is generous because a busy machine may start many servers at once.
const startTimeout = 60 * time.Second

// TB is the part of testing.TB that the servers need. A program that is not a test can supply its own.
type TB interface {
	Helper()
	Cleanup(func())
	TempDir() string
	Fatalf(format string, args ...any)
}

// FreeAddr returns a loopback address on which nothing listens, reserved until the test ends.
func FreeAddr(t TB) string {
	t.Helper()
	return freePort(t).Addr()
}

// Binary returns the path of the first of names that is on PATH. Failing that, it names the Debian package to install.
func Binary(t TB, debianPackage string, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatalf("%s is not on PATH: run the tests with `make test`, or `apt-get install %s`", names[0], debianPackage)
	return ""
}

func freePort(t TB) freeport.Port {
	t.Helper()
	port, err := freeport.Reserve()
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(port.Release)
	return port
}

// launch starts cmd and waits until it is ready. Stopping it is the caller's job.
func launch(t TB, cmd *exec.Cmd, ready func() error) *process.Process {
	t.Helper()
	server, err := process.Start(cmd)
	if err != nil {
		t.Fatalf("%v", err)
	}
	if err := server.Await(startTimeout, ready); err != nil {
		server.Kill()
		t.Fatalf("%v", err)
	}
	return server
}

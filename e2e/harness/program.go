package harness

import (
	"fmt"
	"os"
	"slices"
	"sync"
)

// A Program is a TB for servers that belong to no single test. It reports on standard error.
type Program struct {
	mu       sync.Mutex
	cleanups []func()
	failed   bool
}

// fatal unwinds RunProgram.
type fatal struct{}

// RunProgram calls run and then its cleanups, and reports whether all went well. Only run's own goroutine may call Fatalf.
func RunProgram(run func(p *Program)) (passed bool) {
	p := &Program{}
	defer func() {
		cause := recover()
		for _, cleanup := range slices.Backward(p.cleanups) {
			cleanup()
		}
		if cause != nil && cause != (fatal{}) {
			panic(cause)
		}
		passed = !p.Failed()
	}()
	run(p)
	return
}

// Helper does nothing.
func (*Program) Helper() {}

// Cleanup has RunProgram call f at its end, last added first.
func (p *Program) Cleanup(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cleanups = append(p.cleanups, f)
}

// TempDir returns a new directory, which is removed at the end.
func (p *Program) TempDir() string {
	dir, err := os.MkdirTemp("", "weir")
	check(p, err)
	p.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// Logf writes a line.
func (*Program) Logf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// Errorf writes a line, and fails the program.
func (p *Program) Errorf(format string, args ...any) {
	p.Logf("FAIL: "+format, args...)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failed = true
}

// Fatalf is Errorf, and ends the run.
func (p *Program) Fatalf(format string, args ...any) {
	p.Errorf(format, args...)
	panic(fatal{})
}

// Failed reports whether Errorf or Fatalf has been called.
func (p *Program) Failed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.failed
}

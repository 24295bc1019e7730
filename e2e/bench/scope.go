package main

import (
	"context"
	"log"
	"os"
	"path/filepath"
	"runtime"
)

// A scope replaces testing.T, so that a program can use the harness. Servers started in a scope stop when it ends.
type scope struct {
	ctx      context.Context
	cleanups []func()
	failed   bool
}

// within runs f in a new scope, and reports whether it succeeded.
func within(ctx context.Context, f func(*scope)) bool {
	s := &scope{ctx: ctx}
	untilExit(func() { f(s) })
	for i := len(s.cleanups) - 1; i >= 0; i-- {
		untilExit(s.cleanups[i])
	}
	return !s.failed
}

// untilExit runs f on a goroutine of its own, which Fatalf may end.
func untilExit(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	<-done
}

// nested runs f in a scope of its own, and ends this one too if it fails.
func (s *scope) nested(f func(*scope)) {
	if !within(s.ctx, f) {
		s.failed = true
		runtime.Goexit()
	}
}

func (s *scope) Helper()                         {}
func (s *scope) Failed() bool                    { return s.failed }
func (s *scope) Cleanup(f func())                { s.cleanups = append(s.cleanups, f) }
func (s *scope) Logf(format string, args ...any) { log.Printf(format, args...) }

func (s *scope) Errorf(format string, args ...any) {
	s.failed = true
	log.Printf("FAIL: "+format, args...)
}

func (s *scope) Fatalf(format string, args ...any) {
	s.Errorf(format, args...)
	runtime.Goexit()
}

func (s *scope) TempDir() string {
	dir, err := os.MkdirTemp("", "weir-bench-")
	s.check(err)
	s.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func (s *scope) check(err error) {
	if err != nil {
		s.Fatalf("%v", err)
	}
}

// writeFile returns the path of a new file, in a directory of its own.
func (s *scope) writeFile(name, content string) string {
	path := filepath.Join(s.TempDir(), name)
	s.check(os.MkdirAll(filepath.Dir(path), 0o700))
	s.check(os.WriteFile(path, []byte(content), 0o600))
	return path
}

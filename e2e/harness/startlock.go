package harness

import (
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// AwaitTurnToStart lets one Envoy of this checkout's tests start at a time. Compiling the module takes every core,
// so several at once would finish no sooner, and would starve the tests that are running.
func AwaitTurnToStart(t TB) (done func()) {
	t.Helper()
	dir := Path(t, ".cache")
	check(t, os.MkdirAll(dir, 0o755))
	lock := flock.New(filepath.Join(dir, "envoy-start.lock"))
	check(t, lock.Lock())
	return func() { _ = lock.Close() }
}

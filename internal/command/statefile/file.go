// Package statefile keeps the local store of weir run on disk, in one file for each proxy.
package statefile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"weir/limiter/table"
)

// A File is one proxy's state on disk.
type File struct {
	Path  string
	owner Owner
	lock  *flock.Flock
}

// ErrInUse means that another process has the file.
var ErrInUse = errors.New("another weir run has the same policy and address, and is using it")

// Open finds the owner's file in dir. Neither need exist.
func Open(dir string, owner Owner) *File {
	path := owner.pathIn(dir)
	return &File{Path: path, owner: owner, lock: flock.New(path + ".lock")}
}

// Lock keeps every other process from the file, until Close or the end of this one.
func (f *File) Lock() error {
	if err := os.MkdirAll(filepath.Dir(f.Path), 0o700); err != nil {
		return err
	}
	if f.lock.Locked() {
		if _, err := os.Stat(f.lock.Path()); err == nil {
			return nil
		}
		f.Close() // The directory has been emptied, and a lock on a deleted file keeps nobody out.
	}
	if locked, err := f.lock.TryLock(); err != nil || !locked {
		return cmp.Or(err, ErrInUse)
	}
	return nil
}

// AwaitLock is Lock, but waits for another process to let go.
func (f *File) AwaitLock(ctx context.Context) error {
	_, err := f.lock.TryLockContext(ctx, 50*time.Millisecond)
	return err
}

// Close releases the lock.
func (f *File) Close() { _ = f.lock.Close() }

// Load returns what was last saved, or nothing if there is no file.
func (f *File) Load() (table.Values, error) {
	_, values, err := read(f.Path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil, nil
	}
	return values, err
}

func read(path string) (Owner, table.Values, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return Owner{}, nil, errForeign // Reading a pipe would never end.
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return Owner{}, nil, err
	}
	return decode(data)
}

// SetAside moves the file out of the way, to a name that nothing has yet, and returns its new path.
func (f *File) SetAside() (string, error) {
	for n := 1; ; n++ {
		aside := fmt.Sprintf("%s.damaged-%d", f.Path, n)
		if _, err := os.Lstat(aside); err != nil {
			return aside, os.Rename(f.Path, aside)
		}
	}
}

// Save replaces the file in one step, so that a crash leaves either the old content or the new.
func (f *File) Save(values table.Values) error {
	if err := f.Lock(); err != nil {
		return err
	}
	// The name is fixed, so that drafts do not pile up after kills.
	draftPath := f.Path + ".new"
	_ = os.Remove(draftPath)
	draft, err := os.OpenFile(draftPath, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(draftPath)
	_, err = draft.Write(encode(f.owner, values))
	if err := cmp.Or(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draftPath, f.Path); err != nil {
		return err
	}
	return syncDir(filepath.Dir(f.Path))
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	_ = dir.Sync() // Some file systems cannot, and the file is in place all the same.
	return dir.Close()
}

// Package reload changes the policy of a running Envoy, through the files that the Envoy watches.
package reload

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"weir/internal/render"
)

// Write puts the files in dir, and leaves alone any that is already as it should be.
func Write(dir string, files render.EnvoyFiles) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for _, file := range files.All() {
		if _, err := Replace(filepath.Join(dir, file.Name), file.Content); err != nil {
			return err
		}
	}
	return nil
}

// Replace moves a new file into place, since Envoy notices only a move. It keeps the old file's permissions.
func Replace(path string, content []byte) (changed bool, err error) {
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, content) {
		return false, nil
	}
	mode := fs.FileMode(0o644)
	if old, err := os.Stat(path); err == nil {
		mode = old.Mode().Perm()
	}
	draft, err := os.CreateTemp(filepath.Dir(path), ".draft")
	if err != nil {
		return false, err
	}
	defer os.Remove(draft.Name())
	_, err = draft.Write(content)
	if err := cmp.Or(err, draft.Chmod(mode), draft.Close()); err != nil {
		return false, err
	}
	return true, os.Rename(draft.Name(), path)
}

// CheckNoRestart fails if the files change the bootstrap in dir, which Envoy reads only as it starts.
func CheckNoRestart(dir string, files render.EnvoyFiles) error {
	old, err := os.ReadFile(filepath.Join(dir, render.BootstrapFile))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil || bytes.Equal(old, files.Bootstrap):
		return err
	}
	was, is := strings.Split(string(old)+"\n(the end)", "\n"), strings.Split(string(files.Bootstrap)+"\n(the end)", "\n")
	line := 0
	for line < min(len(was), len(is))-1 && was[line] == is[line] {
		line++
	}
	return fmt.Errorf("this change needs a restart of Envoy, because line %d of %s changes\n  from: %s\n    to: %s",
		line+1, render.BootstrapFile, strings.TrimSpace(was[line]), strings.TrimSpace(is[line]))
}

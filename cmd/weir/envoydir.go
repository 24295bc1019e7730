package main

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"weir/internal/command/reload"
	"weir/internal/render"
)

// An envoyDir is the target of render envoy --dir. It writes files, and has no output.
type envoyDir struct {
	render.Envoy
	path   string
	force  bool
	report io.Writer
}

func (d envoyDir) Render() ([]byte, error) {
	dir, err := filepath.Abs(d.path)
	if err != nil {
		return nil, err
	}
	files, err := d.RenderFiles(dir)
	if err != nil {
		return nil, err
	}
	if err := reload.CheckNoRestart(dir, files); err != nil && !d.force {
		return nil, fmt.Errorf("%w\nNothing was written. Add --force, and then restart Envoy", err)
	}
	if err := reload.Write(dir, files); err != nil {
		return nil, err
	}
	names := []string{render.BootstrapFile}
	for _, file := range files.Watched() {
		names = append(names, file.Name)
	}
	last := len(names) - 1
	fmt.Fprintf(d.report, "Wrote %s and %s in %s\n", strings.Join(names[:last], ", "), names[last], d.path)
	return nil, nil
}

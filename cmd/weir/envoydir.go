package main

import (
	"fmt"
	"io"
	"path/filepath"

	"weir/internal/command/reload"
	"weir/render"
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
	fmt.Fprintf(d.report, "Wrote %s, %s and %s in %s\n", render.BootstrapFile, render.FilterFile, render.RoutesFile, d.path)
	return nil, nil
}

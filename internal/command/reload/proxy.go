package reload

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"weir/internal/command/envoybin"
	"weir/render"
)

// A Source reads the user's files, and renders them for dir. It passes each file to watch before it reads it.
type Source func(dir string, watch func(path string)) (render.EnvoyFiles, error)

// A Proxy is a local Envoy that follows the edits of its policy.
type Proxy struct {
	source  Source
	dir     string
	applied render.EnvoyFiles
	// read is the user's files, as they were before source last read them.
	read snapshot
	// pipe is one of those that cannot be read again, if there is any.
	pipe string
}

// NewProxy renders the first configuration. Call Close when the proxy has run.
func NewProxy(source Source) (*Proxy, error) {
	temp, err := filepath.Abs(os.TempDir())
	if err != nil {
		return nil, err
	}
	p := &Proxy{source: source}
	p.dir, err = os.MkdirTemp(temp, "weir-config")
	if err != nil {
		return nil, err
	}
	p.applied, err = p.render()
	if err == nil {
		err = Write(p.dir, p.applied)
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// Close removes the proxy's files.
func (p *Proxy) Close() { _ = os.RemoveAll(p.dir) }

// Run runs Envoy until it ends or ctx is cancelled, and calls ready once it serves. Output gets Envoy's
// warnings and the outcome of each edit, and must be safe for concurrent use.
func (p *Proxy) Run(ctx context.Context, binary string, output io.Writer, ready func()) error {
	return envoybin.Launch{Binary: binary, Bootstrap: p.applied.Bootstrap, Output: output, Ready: func(ctx context.Context, admin envoybin.Admin) error {
		// Envoy starts even without its filter, and would answer 500 to everything.
		switch first, err := readUpdates(ctx, admin); {
		case err != nil:
			return err
		case first.rejected > 0:
			return errRejected
		case p.pipe != "":
			fmt.Fprintf(output, "note: %s can be read only once, so edits will not be applied\n", p.pipe)
			ready()
			return nil
		}
		ready()
		return p.follow(ctx, admin, output)
	}}.Run(ctx)
}

var errRejected = errors.New("the module or its configuration did not load; Envoy's log above says why")

func (p *Proxy) follow(ctx context.Context, admin envoybin.Admin, output io.Writer) error {
	for {
		if err := p.read.awaitEdit(ctx); err != nil {
			return err
		}
		switch err := p.applyEdit(ctx, admin); {
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil:
			fmt.Fprintf(output, "%v\nThe edit was not applied. The old policy stays in force.\n", err)
		default:
			fmt.Fprintln(output, "The edited policy is in force.")
		}
	}
}

func (p *Proxy) render() (render.EnvoyFiles, error) {
	p.read = snapshot{}
	return p.source(p.dir, func(path string) {
		if canReadTwice(path) {
			p.read.add(path)
		} else {
			p.pipe = path
		}
	})
}

func (p *Proxy) applyEdit(ctx context.Context, admin envoybin.Admin) error {
	files, err := p.render()
	if err != nil {
		return err
	}
	if err := CheckNoRestart(p.dir, files); err != nil {
		return err
	}
	if err := p.deliver(ctx, admin, files); err != nil {
		// Envoy may have taken one of the two files, and reads both at each later edit.
		if restoreErr := p.deliver(ctx, admin, p.applied); !errors.Is(restoreErr, errRejected) {
			return errors.Join(err, restoreErr)
		}
		return err
	}
	p.applied = files
	return nil
}

func (p *Proxy) deliver(ctx context.Context, admin envoybin.Admin, files render.EnvoyFiles) error {
	if err := p.deliverFile(ctx, admin, render.FilterFile, files.Filter); err != nil {
		return err
	}
	return p.deliverFile(ctx, admin, render.RoutesFile, files.Routes)
}

// loadPatience allows for a module that has been rebuilt, which Envoy must compile again.
const loadPatience = 2 * time.Minute

// deliverFile replaces a file, and waits until Envoy has accepted or rejected it.
func (p *Proxy) deliverFile(ctx context.Context, admin envoybin.Admin, name string, content []byte) error {
	ctx, cancel := context.WithTimeout(ctx, loadPatience)
	defer cancel()
	before, err := readUpdates(ctx, admin)
	if err != nil {
		return err
	}
	if changed, err := replace(filepath.Join(p.dir, name), content); err != nil || !changed {
		return err
	}
	for {
		switch now, err := readUpdates(ctx, admin); {
		case err != nil:
			return fmt.Errorf("no word from Envoy on the new %s: %w", name, err)
		case now.rejected > before.rejected:
			return errRejected
		case now != before:
			return nil
		}
		_ = sleep(ctx, pollPeriod/10) // The next request reports the end of ctx.
	}
}

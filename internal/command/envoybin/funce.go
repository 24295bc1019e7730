package envoybin

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	funce "github.com/tetratelabs/func-e"
	"github.com/tetratelabs/func-e/api"
	"github.com/tetratelabs/func-e/experimental/admin"
)

// A Launch is one run of Envoy in the foreground.
type Launch struct {
	Binary    string
	Bootstrap []byte    // YAML; relative paths in it start from the working directory
	Output    io.Writer // gets Envoy's warnings, Weir's among them, and any access log; must be safe for concurrent use
	Ready     func()    // is called once Envoy serves
}

// Run runs Envoy through func-e until it ends or ctx is cancelled.
func (l Launch) Run(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "weir-envoy")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	bootstrap := filepath.Join(dir, "envoy.yaml")
	if err := os.WriteFile(bootstrap, l.Bootstrap, 0o600); err != nil {
		return err
	}

	err = funce.Run(ctx, localArgs(bootstrap), append(homeIn(dir), api.EnvoyPath(l.Binary),
		api.Out(io.Discard), api.EnvoyOut(l.Output), api.EnvoyErr(l.Output),
		admin.WithStartupHook(func(context.Context, admin.AdminClient, string) error {
			l.Ready()
			return nil
		}))...)
	if err != nil {
		return fmt.Errorf("envoy: %w", err)
	}
	return nil
}

// funcEDownload returns func-e's own download as a source. An empty URL is func-e's usual list of releases.
func funcEDownload(versionsURL string) source {
	return func(ctx context.Context, version Version, dir string) (string, error) {
		err := funce.Run(ctx, []string{"--version"}, append(homeIn(dir),
			api.EnvoyVersion(string(version)), api.EnvoyVersionsURL(versionsURL),
			api.Out(io.Discard), api.EnvoyOut(io.Discard), api.EnvoyErr(io.Discard))...)
		if err != nil {
			return "", fmt.Errorf("func-e: %w", err)
		}
		return filepath.Join(dir, "data", "envoy-versions", string(version), "bin", "envoy"), nil
	}
}

// homeIn keeps func-e's files under dir, away from any func-e that the user has.
func homeIn(dir string) []api.RunOption {
	return []api.RunOption{
		api.ConfigHome(filepath.Join(dir, "config")), api.DataHome(filepath.Join(dir, "data")),
		api.StateHome(filepath.Join(dir, "state")), api.RuntimeDir(filepath.Join(dir, "run")),
	}
}

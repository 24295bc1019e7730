package main

import (
	"errors"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"weir/internal/command/tlsfiles"
	"weir/internal/render"
)

// tlsFlags name the certificate of a server.
type tlsFlags struct{ tlsfiles.Pair }

func (f *tlsFlags) addTo(flags *pflag.FlagSet) {
	flags.StringVar(&f.CertFile, "tls-cert", "", "serve TLS with the certificate and its chain in this PEM `file`")
	flags.StringVar(&f.KeyFile, "tls-key", "", "the PEM `file` with the key of --tls-cert")
}

// given fails if only one flag has a value, or if one is empty, as from a variable that is not set.
func (f *tlsFlags) given(cmd *cobra.Command) (bool, error) {
	isGiven := cmd.Flags().Changed("tls-cert") || cmd.Flags().Changed("tls-key")
	if isGiven && (f.CertFile == "" || f.KeyFile == "") {
		return false, errors.New("--tls-cert and --tls-key go together, and each needs a file")
	}
	return isGiven, nil
}

// follow returns nil without the flags.
func (f *tlsFlags) follow(cmd *cobra.Command) (*tlsfiles.Follower, error) {
	if isGiven, err := f.given(cmd); !isGiven {
		return nil, err
	}
	follower, err := tlsfiles.Follow(f.Pair)
	if err != nil {
		return nil, err
	}
	if err := tlsfiles.CheckDates(follower.Current(), time.Now()); err != nil {
		cmd.PrintErrln("warning: --tls-cert:", err)
	}
	return follower, nil
}

// followForEnvoy is follow with absolute paths, and only for a key that Envoy takes.
func (f *tlsFlags) followForEnvoy(cmd *cobra.Command) (_ *tlsfiles.Follower, err error) {
	if isGiven, err := f.given(cmd); !isGiven {
		return nil, err
	}
	for _, path := range []*string{&f.CertFile, &f.KeyFile} {
		if *path, err = filepath.Abs(*path); err != nil {
			return nil, err
		}
	}
	follower, err := f.follow(cmd)
	if err != nil {
		return nil, err
	}
	return follower, tlsfiles.CheckForEnvoy(follower.Current())
}

// forOwnEnvoy returns the TLS of an Envoy that the user starts, which may be on another machine or run as another user.
func (f *tlsFlags) forOwnEnvoy(cmd *cobra.Command, hasDir bool) (*render.ListenerTLS, error) {
	asGiven := &render.ListenerTLS{CertFile: f.CertFile, KeyFile: f.KeyFile}
	switch follower, err := f.followForEnvoy(cmd); {
	case errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) && !hasDir:
		cmd.PrintErrf("warning: %v; Envoy must be able to read it\n", err)
	case err != nil || follower == nil:
		return nil, err
	}
	if hasDir {
		return &render.ListenerTLS{CertFile: f.CertFile, KeyFile: f.KeyFile}, nil // now absolute, as the directory's path is
	}
	return asGiven, nil
}

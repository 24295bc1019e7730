package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"weir/internal/render"
)

// envoyFlags describe a whole Envoy, for render envoy and run.
type envoyFlags struct {
	envoy  render.Envoy
	routes []string
	jwt    render.JWT
	jwks   string
	tls    tlsFlags

	dir   string
	force bool
}

// addTo adds the flags of render envoy.
func (f *envoyFlags) addTo(flags *pflag.FlagSet) {
	f.addProxyFlagsTo(flags)
	flags.StringVar(&f.dir, "dir", "", "write the configuration to this `directory`; an Envoy that runs on it takes each later policy without a restart")
	flags.BoolVar(&f.force, "force", false, "write to --dir even if Envoy must be restarted for the change")
}

// addProxyFlagsTo adds the flags that run has too.
func (f *envoyFlags) addProxyFlagsTo(flags *pflag.FlagSet) {
	flags.StringVar(&f.envoy.Backend.URL, "upstream", "", "the backend's `URL` (default: a stand-in inside Envoy)")
	flags.BoolVar(&f.envoy.Backend.HTTP2, "upstream-http2", false, "speak HTTP/2 to the backend for every request but an upgrade (default: only for gRPC)")
	flags.StringVar(&f.envoy.Backend.CAFile, "upstream-ca-file", "", "the `path` of the certificates that an https backend is verified with (default: the system's)")
	flags.BoolVar(&f.envoy.Backend.RewriteHost, "rewrite-host", false, "send the backend its own Host, from --upstream, and the client's as X-Forwarded-Host")
	flags.StringVar(&f.envoy.Listen, "listen", render.DefaultListen, "the `IP:PORT` that takes requests")
	f.tls.addTo(flags)
	flags.StringVar(&f.envoy.Admin, "admin", render.DefaultAdmin, "the `IP:PORT` of Envoy's admin interface and metrics")
	flags.IntVar(&f.envoy.TrustedHops, "trusted-hops", 0, "how many proxies stand in front of this one")
	flags.StringArrayVar(&f.routes, "route", nil, "add a route with rules of its own, as `NAME:/PREFIX=FILE`; repeatable")
	flags.StringArrayVar(&f.envoy.CORSOrigins, "cors-origin", nil, "let browsers call from this `origin`, or * for any; repeatable")
	flags.StringVar(&f.jwks, "jwks", "", "verify bearer tokens with the key set at this `path or URL`, so that rules can use claims")
	flags.StringVar(&f.jwt.Issuer, "jwt-issuer", "", "the `issuer` that a token must name")
	flags.StringArrayVar(&f.jwt.Audiences, "jwt-audience", nil, "an `audience` that a token may name; repeatable")
	flags.StringVar(&f.envoy.AccessLog, "access-log", "", "log each request and its decision to this `path`, such as /dev/stdout")

	timeouts := &f.envoy.Timeouts
	flags.DurationVar(&timeouts.Response, "timeout", 0, "the longest `time` from a request's end to its response's end (default: none)")
	flags.DurationVar(&timeouts.StreamIdle, "stream-idle-timeout", 0, "the longest `time` that a request, stream or websocket may be silent (default: none)")
	flags.DurationVar(&timeouts.Headers, "headers-timeout", render.DefaultHeadersTimeout, "the longest `time` that a client may take to send its headers")
	flags.DurationVar(&timeouts.Idle, "idle-timeout", 0, "the longest `time` that a client may keep a connection with no request (default: an hour)")
	flags.DurationVar(&timeouts.Connect, "connect-timeout", render.DefaultConnectTimeout, "the longest `time` to connect to the backend")
	flags.StringArrayVar(&f.envoy.Upgrades, "upgrade", nil, "pass upgrades to this `protocol`, besides websocket; repeatable")
	flags.IntVar(&f.envoy.MaxHeadersKB, "max-headers-kb", render.DefaultMaxHeadersKB, "the largest headers of a request or a response, in `KiB`")
	flags.IntVar(&f.envoy.BufferLimit, "buffer-limit", 0, "the `bytes` that Envoy may buffer for a connection or stream (default: enough for max_bytes)")
}

// load returns the target of render envoy.
func (f *envoyFlags) load(cmd *cobra.Command, weir render.Weir, routes []render.Route) (_ renderTarget, err error) {
	if f.envoy.TLS, err = f.tls.forOwnEnvoy(cmd, f.dir != ""); err != nil {
		return nil, err
	}
	envoy, err := f.describe(cmd, weir, routes)
	switch {
	case err != nil:
		return nil, err
	case f.dir != "":
		return envoyDir{Envoy: envoy, path: f.dir, force: f.force, report: cmd.ErrOrStderr()}, nil
	case f.force:
		return nil, errors.New("--force needs --dir")
	}
	return envoy, nil
}

// describe returns the Envoy that the flags describe.
func (f *envoyFlags) describe(cmd *cobra.Command, weir render.Weir, routes []render.Route) (envoy render.Envoy, err error) {
	envoy = f.envoy
	if envoy.Timeouts.Headers == 0 || envoy.Timeouts.Connect == 0 || envoy.MaxHeadersKB == 0 {
		return envoy, errors.New("--headers-timeout, --connect-timeout and --max-headers-kb cannot be 0")
	}
	if envoy.Backend.RewriteHost && envoy.Backend.URL == "" {
		return envoy, errors.New("--rewrite-host needs --upstream")
	}
	envoy.Weir, envoy.Routes = &weir, routes
	// Rendering reports a policy's errors.
	if largest, _ := envoy.LargestBody(); envoy.BufferLimit > 0 && envoy.BufferLimit < largest {
		return envoy, fmt.Errorf("--buffer-limit is %d, but a rule's max_bytes is %d; Envoy would answer 413 to a body between the two", envoy.BufferLimit, largest)
	}
	switch {
	case strings.Contains(f.jwks, "://"):
		envoy.JWT, f.jwt.JWKSURL = &f.jwt, f.jwks
	case f.jwks != "":
		envoy.JWT = &f.jwt
		f.jwt.JWKS, err = os.ReadFile(f.jwks)
	case f.jwt.Issuer != "" || f.jwt.Audiences != nil:
		err = errors.New("--jwt-issuer and --jwt-audience need --jwks")
	case bytes.Contains(weir.Policy, []byte("claim:")):
		cmd.PrintErrln("warning: the policy reads claims, but without --jwks no token is verified, so every request is anonymous")
	}
	return envoy, err
}

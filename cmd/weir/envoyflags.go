package main

import (
	"bytes"
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"weir/render"
)

// envoyFlags describe a whole Envoy, for render envoy and run.
type envoyFlags struct {
	envoy  render.Envoy
	routes []string
	jwt    render.JWT
	jwks   string
}

func (f *envoyFlags) addTo(flags *pflag.FlagSet) {
	flags.StringVar(&f.envoy.Backend.URL, "upstream", "", "the backend's `URL` (default: a stand-in inside Envoy)")
	flags.BoolVar(&f.envoy.Backend.HTTP2, "upstream-http2", false, "speak HTTP/2 to the backend, as gRPC needs")
	flags.StringVar(&f.envoy.Backend.CAFile, "upstream-ca-file", "", "the `path` of the certificates that an https backend is verified with (default: the system's)")
	flags.StringVar(&f.envoy.Listen, "listen", render.DefaultListen, "the `IP:PORT` that takes requests")
	flags.StringVar(&f.envoy.Admin, "admin", render.DefaultAdmin, "the `IP:PORT` of Envoy's admin interface and metrics")
	flags.IntVar(&f.envoy.TrustedHops, "trusted-hops", 0, "how many proxies stand in front of this one")
	flags.StringArrayVar(&f.routes, "route", nil, "add a route with rules of its own, as `NAME:/PREFIX=FILE`; repeatable")
	flags.StringArrayVar(&f.envoy.CORSOrigins, "cors-origin", nil, "let browsers call from this `origin`, or * for any; repeatable")
	flags.StringVar(&f.jwks, "jwks", "", "verify bearer tokens with the key set at this `path or URL`, so that rules can use claims")
	flags.StringVar(&f.jwt.Issuer, "jwt-issuer", "", "the `issuer` that a token must name")
	flags.StringArrayVar(&f.jwt.Audiences, "jwt-audience", nil, "an `audience` that a token may name; repeatable")
	flags.StringVar(&f.envoy.AccessLog, "access-log", "", "log each request and its decision to this `path`, such as /dev/stdout")
}

func (f *envoyFlags) load(cmd *cobra.Command, weir render.Weir) (envoy render.Envoy, err error) {
	envoy = f.envoy
	envoy.Weir = &weir
	envoy.Routes, err = loadRoutes(f.routes)
	if err != nil {
		return envoy, err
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

package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"weir/config"
	"weir/internal/command/policyfile"
	"weir/render"
)

func onePolicyFile(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("want one policy file; usage: %s", cmd.UseLine())
	}
	return nil
}

// pluginFlags say how a proxy loads Weir. Every target of render has them, and so does run.
type pluginFlags struct {
	weir          render.Weir
	env           []string
	failurePolicy string
	redis         render.Redis
	webdis        render.Webdis

	file *policyfile.File // set by load
}

func (f *pluginFlags) addTo(flags *pflag.FlagSet, holdHeaders bool) {
	flags.SortFlags = false
	flags.StringVar(&f.weir.Module.Location, "wasm", "", "the `path or URL` at which the proxy finds weir.wasm")
	flags.StringVar(&f.weir.Module.SHA256, "sha256", "", "the `checksum` of the module, or the digest of its image")
	flags.StringVar(&f.weir.Name, "name", "weir", "the plugin's name")
	flags.StringArrayVar(&f.env, "env", nil, "write one of the policy's variables into the output, as `NAME=VALUE`; repeatable")
	flags.BoolVar(&f.weir.HoldHeaders, "hold-headers", holdHeaders, "buffer a login's headers until its body has been checked")
	flags.StringVar(&f.failurePolicy, "failure-policy", "",
		"`what` happens if the module crashes: open, closed or reload (default: "+failurePolicyWord(render.DefaultFailurePolicy)+"; for Envoy Gateway, open)")

	flags.StringSliceVar(&f.redis.Addresses, "redis", nil, "count in Redis at `HOST:PORT`; for a Cluster, one or more of its nodes")
	flags.BoolVar(&f.redis.Cluster, "redis-cluster", false, "it is a Redis Cluster")
	flags.BoolVar(&f.redis.TLS, "redis-tls", false, "speak TLS to Redis, and verify its certificate")
	flags.StringVar(&f.redis.CAFile, "redis-ca-file", "", "the `path`, on the proxy, of the certificates to trust (default: the system's)")
	flags.StringVar(&f.redis.ServerName, "redis-server-name", "", "the `name` in Redis's certificate (default: its host)")
	flags.StringVar(&f.redis.Username, "redis-username", "", "the `name` of a Redis ACL user")
	flags.StringVar(&f.redis.PasswordEnv, "redis-password-env", "", "the proxy's environment `variable` that contains Redis's password")
	flags.StringVar(&f.webdis.Address, "webdis", "", "count in Redis through the Webdis at `HOST:PORT`")
	flags.StringVar(&f.webdis.AuthorizationEnv, "webdis-authorization-env", "", "the proxy's environment `variable` that contains an Authorization header for Webdis")
}

func failurePolicyWord(policy render.FailurePolicy) string {
	return strings.ToLower(strings.TrimPrefix(string(policy), "FAIL_"))
}

// parseFailurePolicy returns an empty policy for an empty word, which selects the target's default.
func parseFailurePolicy(word string) (render.FailurePolicy, error) {
	for _, policy := range []render.FailurePolicy{"", render.FailOpen, render.FailClosed, render.FailReload} {
		if word == failurePolicyWord(policy) {
			return policy, nil
		}
	}
	return "", fmt.Errorf("--failure-policy: want open, closed or reload, got %q", word)
}

// load returns the plugin that the flags describe, with the policy in the file.
func (f *pluginFlags) load(cmd *cobra.Command, policyFile string) (weir render.Weir, err error) {
	weir = f.weir
	weir.LookupEnv = os.LookupEnv
	weir.Module.SHA256 = strings.TrimPrefix(weir.Module.SHA256, "sha256:")
	weir.FailurePolicy, err = parseFailurePolicy(f.failurePolicy)
	if err != nil {
		return weir, err
	}
	weir.Env = map[string]string{}
	for _, assignment := range f.env {
		name, value, ok := strings.Cut(assignment, "=")
		if !ok {
			return weir, fmt.Errorf("--env: want NAME=VALUE, got %q", assignment)
		}
		weir.Env[name] = value
	}
	// Any flag of a store selects that store, so that a flag given without the address is an error and is not ignored.
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		switch store, _, _ := strings.Cut(flag.Name, "-"); store {
		case "redis":
			weir.Redis = &f.redis
		case "webdis":
			weir.Webdis = &f.webdis
		}
	})
	f.file, err = readPolicy(cmd, policyFile)
	if err != nil {
		return weir, err
	}
	weir.Policy = f.file.JSON
	return weir, nil
}

// A renderer is one of package render's targets.
type renderer interface{ Render() ([]byte, error) }

// render returns the target's configuration, or the policy's errors with their positions in the file.
func (f *pluginFlags) render(target renderer) ([]byte, error) {
	output, err := target.Render()
	faults, _ := errors.AsType[config.Faults](err)
	for i, fault := range faults {
		// The renderer has added fields to the text, so the line and column are off. Only the path is still right.
		if fault.Path != "" {
			position := f.file.Locate(fault.Steps...)
			faults[i].Line, faults[i].Column = position.Line, position.Column
		}
	}
	return output, f.file.Place(err)
}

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

// workloadFlags select Istio's proxies.
type workloadFlags struct {
	workload render.Workload
	routes   []string
}

func (f *workloadFlags) addTo(flags *pflag.FlagSet) {
	flags.StringVar(&f.workload.Namespace, "namespace", "", "the pods' namespace (default for a gateway: istio-system)")
	flags.StringToStringVar(&f.workload.Labels, "selector", nil, "the pods' labels, as `NAME=VALUE,...` (default for a gateway: istio=ingressgateway)")
	flags.BoolVar(&f.workload.Sidecar, "sidecar", false, "the pods have sidecars: limit what comes in to them")
	flags.StringArrayVar(&f.routes, "route", nil, "give a VirtualService's route rules of its own, as `NAME=FILE`; repeatable")
	flags.Lookup("selector").DefValue = ""
}

// loadRoutes reads the values of --route: NAME=FILE, or NAME:/PREFIX=FILE.
func loadRoutes(values []string) ([]render.Route, error) {
	var routes []render.Route
	for _, value := range values {
		selector, file, ok := strings.Cut(value, "=")
		if !ok {
			return nil, fmt.Errorf("--route: want NAME=FILE, or for Envoy NAME:/PREFIX=FILE; got %q", value)
		}
		rules, err := policyfile.Read(file)
		if err != nil {
			return nil, fmt.Errorf("--route: %w", err)
		}
		name, prefix, _ := strings.Cut(selector, ":")
		routes = append(routes, render.Route{Name: name, Prefix: prefix, Config: rules.JSON})
	}
	return routes, nil
}

package main

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/render"
)

func newRenderCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "render TARGET POLICY --wasm PATH_OR_URL",
		Short: "Write the Envoy or Istio configuration for a policy",
		Long: `Write complete configuration for a policy to standard output.

It makes the policy and the proxy agree on the store and on buffering headers, and refuses a target that cannot
run the policy. A policy variable that --env does not set is read from the proxy's own environment,
so a secret never has to appear in the output. Standard error lists what the proxy needs besides.`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return cmd.Help()
			}
			return fmt.Errorf("want a target first: envoy, istio, wasmplugin or envoy-gateway; got %q", args[0])
		},
		FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true}, // a missing target is the more useful error
	}
	cmd.AddCommand(newRenderEnvoyCommand(), newRenderIstioCommand(), newRenderWasmPluginCommand(), newRenderEnvoyGatewayCommand())
	return cmd
}

// A renderTarget also says what its output leaves to the operator.
type renderTarget interface {
	renderer
	Notes() ([]render.Note, error)
}

// newTargetCommand returns the command for one target. The caller adds the flags that build reads.
func newTargetCommand(name, short, example string, holdHeaders bool, build func(*cobra.Command, render.Weir) (renderTarget, error)) *cobra.Command {
	var flags pluginFlags
	cmd := &cobra.Command{
		Use:     name + " POLICY --wasm PATH_OR_URL",
		Short:   short,
		Example: example,
		Args:    onePolicyFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			if flags.weir.Module.Location == "" {
				return errors.New("--wasm is required: the path or URL at which the proxy finds weir.wasm")
			}
			weir, err := flags.load(cmd, args[0])
			if err != nil {
				return err
			}
			target, err := build(cmd, weir)
			if err != nil {
				return err
			}
			output, err := flags.render(target)
			if err != nil {
				return err
			}
			notes, err := target.Notes()
			if err != nil {
				return err
			}
			for _, note := range notes {
				cmd.PrintErrln(note)
			}
			_, err = cmd.OutOrStdout().Write(output)
			return err
		},
	}
	flags.addTo(cmd.Flags(), holdHeaders)
	return cmd
}

func newRenderEnvoyCommand() *cobra.Command {
	var flags envoyFlags
	cmd := newTargetCommand("envoy", "A complete Envoy bootstrap",
		"  weir render envoy policy.json --wasm weir.wasm --upstream http://127.0.0.1:8080 > envoy.yaml",
		true, flags.load)
	flags.addTo(cmd.Flags())
	return cmd
}

func newRenderIstioCommand() *cobra.Command {
	var flags workloadFlags
	var loading loadingFlags
	var trustedHops int
	cmd := newTargetCommand("istio", "An Istio EnvoyFilter, which can run every policy",
		"  weir render istio policy.json --wasm oci://registry.example.com/weir:v1 --redis redis.weir.svc.cluster.local:6379",
		true, func(cmd *cobra.Command, weir render.Weir) (renderTarget, error) {
			warnOfSharedPrefix(cmd, weir, flags.workload)
			routes, err := loadRoutes(flags.routes)
			return render.EnvoyFilter{Weir: loading.applyTo(weir), Workload: flags.workload, Routes: routes, TrustedHops: trustedHops}, err
		})
	flags.addTo(cmd.Flags())
	loading.addTo(cmd.Flags())
	cmd.Flags().Lookup("pull-secret").Usage = "not for this target: Istio looks up the `name` of a pull secret only for a WasmPlugin"
	cmd.Flags().IntVar(&trustedHops, "trusted-hops", 0, "how many proxies stand in front of the gateway (default: as Istio has it)")
	return cmd
}

func newRenderWasmPluginCommand() *cobra.Command {
	var flags workloadFlags
	var loading loadingFlags
	cmd := newTargetCommand("wasmplugin", "An Istio WasmPlugin, for the local store or Webdis",
		"  weir render wasmplugin policy.json --wasm oci://registry.example.com/weir:v1 --sidecar --namespace shop --selector app=api",
		false, func(cmd *cobra.Command, weir render.Weir) (renderTarget, error) {
			warnOfSharedPrefix(cmd, weir, flags.workload)
			routes, err := loadRoutes(flags.routes)
			return render.WasmPlugin{Weir: loading.applyTo(weir), Workload: flags.workload, Routes: routes}, err
		})
	flags.addTo(cmd.Flags())
	loading.addTo(cmd.Flags())
	return cmd
}

// warnOfSharedPrefix warns of a sidecar that would share its counters with a gateway that kept the defaults.
func warnOfSharedPrefix(cmd *cobra.Command, weir render.Weir, workload render.Workload) {
	if !workload.Sidecar {
		return
	}
	weir.LookupEnv = withoutPrefix(weir.LookupEnv)
	policy, err := weir.Compile() // Rendering reports the error.
	if err != nil || policy.Store.Type == config.LocalStore || policy.Store.RedisPrefix() != (config.Store{}).RedisPrefix() {
		return
	}
	fix := `set "store": {"prefix": "NAME"} in the sidecar's policy`
	if bytes.Contains(weir.Policy, []byte("${"+prefixVariable)) {
		fix = "add --env " + prefixVariable + "=NAME"
	}
	cmd.PrintErrf("warning: this sidecar counts in Redis under the default prefix %q; if a gateway in front of it does too, "+
		"rules of the same name count each request twice. To count apart, %s\n", policy.Store.RedisPrefix(), fix)
}

// prefixVariable is the variable from which the shipped policies read store.prefix.
const prefixVariable = "WEIR_PREFIX"

// withoutPrefix hides a prefix that is set only in the shell that renders, since it does not reach the manifest.
func withoutPrefix(env config.Env) config.Env {
	return func(name string) (string, bool) {
		value, ok := env(name)
		if name == prefixVariable {
			value = ""
		}
		return value, ok
	}
}

func newRenderEnvoyGatewayCommand() *cobra.Command {
	var target render.EnvoyGateway
	var loading loadingFlags
	cmd := newTargetCommand("envoy-gateway", "An Envoy Gateway EnvoyExtensionPolicy, for the local store",
		"  weir render envoy-gateway policy.json --wasm oci://registry.example.com/weir:v1 --gateway eg",
		false, func(_ *cobra.Command, weir render.Weir) (renderTarget, error) {
			target.Weir = loading.applyTo(weir)
			return target, nil
		})
	cmd.Flags().StringVar(&target.Gateway, "gateway", "eg", "the `name` of the Gateway")
	cmd.Flags().StringVar(&target.Namespace, "namespace", "default", "the Gateway's namespace")
	cmd.Flags().StringVar(&target.JWTProvider, "jwt-provider", "", "the `name` of the SecurityPolicy's JWT provider, so that rules can use its claims")
	loading.addTo(cmd.Flags())
	return cmd
}

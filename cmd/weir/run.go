package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/spf13/cobra"

	"weir/internal/command/envoybin"
	"weir/render"
)

func newRunCommand() *cobra.Command {
	var plugin pluginFlags
	var proxy envoyFlags
	cmd := &cobra.Command{
		Use:   "run POLICY --upstream URL",
		Short: "Run a policy in a local Envoy",
		Long: `Run a policy in a local Envoy, in front of your service, until Ctrl-C.

The configuration is what "weir render envoy" writes for the same flags. The module is the one installed with this
command, unless --wasm names another. Envoy is the one that ENVOY_PATH names, or else is downloaded once.`,
		Example: "  weir run policies/simple.json --upstream http://127.0.0.1:8080",
		Args:    onePolicyFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			weir, err := plugin.load(cmd, args[0])
			if err != nil {
				return err
			}
			weir.Module.Location, err = locateModule(weir.Module)
			if err != nil {
				return err
			}
			envoy, err := proxy.load(cmd, weir)
			if err != nil {
				return err
			}
			bootstrap, err := plugin.render(envoy)
			if err != nil {
				return err
			}
			return runEnvoy(cmd, envoy, bootstrap)
		},
	}
	plugin.addTo(cmd.Flags(), true)
	proxy.addTo(cmd.Flags())
	return cmd
}

func runEnvoy(cmd *cobra.Command, envoy render.Envoy, bootstrap []byte) error {
	// Envoy would silently share a port that another Envoy is listening on.
	if err := cmp.Or(checkFree(envoy.Listen, "--listen"), checkFree(envoy.Admin, "--admin")); err != nil {
		return err
	}
	binary, err := envoybin.Find(cmd.Context(), envoybin.Newest, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	cmd.PrintErrln("Waiting for Envoy to start and compile the module. This can take 10 seconds or more.")
	return envoybin.Launch{Binary: binary, Bootstrap: bootstrap, Output: cmd.ErrOrStderr(), Ready: func() {
		cmd.PrintErrf("Weir is on http://%s, in front of %s. Metrics: http://%s/stats/prometheus\nStop with Ctrl-C.\n",
			envoy.Listen, cmp.Or(envoy.Backend.URL, "a stand-in backend"), envoy.Admin)
	}}.Run(cmd.Context())
}

func checkFree(address, flag string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%w; choose another address with %s", err, flag)
	}
	return listener.Close()
}

// locateModule returns the module that was asked for, or else the one that came with this command.
func locateModule(asked render.Module) (string, error) {
	switch {
	case !asked.IsFile():
		return asked.Location, nil
	case asked.Location != "":
		_, err := os.Stat(asked.Location)
		return asked.Location, err
	}
	if path, found := installedFile("weir.wasm"); found {
		return path, nil
	}
	return "", errors.New("found no weir.wasm beside this command: name it with --wasm")
}

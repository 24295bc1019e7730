package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"weir/internal/command/envoybin"
	"weir/internal/command/reload"
	"weir/render"
)

func newRunCommand() *cobra.Command {
	var r localRun
	cmd := &cobra.Command{
		Use:   "run POLICY --upstream URL",
		Short: "Run a policy in a local Envoy",
		Long: `Run a policy in a local Envoy, in front of your service, until Ctrl-C.

When you save the policy or a route's file, the change takes effect, and counts and connections are kept.
If it has errors, they are printed and the old policy stays.

The configuration is what "weir render envoy --dir" writes for the same flags. The module is the one installed with this
command, unless --wasm names another. Envoy is the one that ENVOY_PATH names, or else is downloaded once.`,
		Example: "  weir run policies/simple.json --upstream http://127.0.0.1:8080",
		Args:    onePolicyFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			r.cmd, r.policyFile = cmd, args[0]
			return r.run()
		},
	}
	r.plugin.addTo(cmd.Flags(), true)
	r.proxy.addProxyFlagsTo(cmd.Flags())
	return cmd
}

// A localRun is one use of weir run.
type localRun struct {
	cmd        *cobra.Command
	policyFile string
	plugin     pluginFlags
	proxy      envoyFlags
}

func (r *localRun) run() error {
	proxy, err := reload.NewProxy(r.render)
	if err != nil {
		return err
	}
	defer proxy.Close()

	// Envoy would silently share a port that another Envoy is listening on.
	envoy := r.proxy.envoy
	if err := cmp.Or(checkFree(envoy.Listen, "--listen"), checkFree(envoy.Admin, "--admin")); err != nil {
		return err
	}
	if err := r.plugin.exportURLPassword(); err != nil {
		return err
	}
	binary, err := envoybin.Find(r.cmd.Context(), envoybin.Newest, r.cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	r.cmd.PrintErrln("Waiting for Envoy to start and compile the module. This can take 10 seconds or more.")
	return proxy.Run(r.cmd.Context(), binary, r.cmd.ErrOrStderr(), func() {
		r.cmd.PrintErrf("Weir is on http://%s, in front of %s. Metrics: http://%s/stats/prometheus\nStop with Ctrl-C.\n",
			envoy.Listen, cmp.Or(envoy.Backend.URL, "a stand-in backend"), envoy.Admin)
	})
}

// render is a reload.Source.
func (r *localRun) render(dir string, watch func(path string)) (files render.EnvoyFiles, err error) {
	watch(r.policyFile)
	for _, route := range r.proxy.routes {
		_, path, _ := strings.Cut(route, "=")
		watch(path)
	}
	weir, err := r.plugin.load(r.cmd, r.policyFile)
	if err != nil {
		return files, err
	}
	if installed := r.plugin.file.Name; r.policyFile != stdinPath && installed != r.policyFile {
		r.policyFile = installed
		watch(installed)
	}
	weir.Module.Location, err = locateModule(weir.Module)
	if err != nil {
		return files, err
	}
	envoy, err := r.proxy.describe(r.cmd, weir)
	if err != nil {
		return files, err
	}
	files, err = envoy.RenderFiles(dir)
	return files, r.plugin.locate(err)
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

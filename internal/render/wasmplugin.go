package render

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"weir/config"
)

// WasmPlugin loads Weir into Istio's proxies with a WasmPlugin, which can neither
// reach Redis nor buffer headers. Istio puts it after authentication, but before CORS.
type WasmPlugin struct {
	Weir     Weir
	Workload Workload
	Routes   []Route // by their names in a VirtualService; they become an EnvoyFilter
	// AsTrafficExtension writes the kind that supersedes WasmPlugin from Istio 1.30.
	AsTrafficExtension bool
	// PodEnv names more variables of the pod for the VM. Before Istio 1.31, a proxy's plugins
	// share one VM for each module, which has the variables of whichever came first.
	PodEnv []string
}

const (
	trafficExtensionKind = "TrafficExtension"
	longestEnvValue      = 2048 // in Istio's schema
	// SecretVariable is the one variable that the shipped policies want from the pod, so every plugin names it.
	SecretVariable = "WEIR_SECRET"
)

// Render returns the manifests, as YAML.
func (p WasmPlugin) Render() ([]byte, error) {
	view, err := p.view()
	if err != nil {
		return nil, err
	}
	plugin := view.Plugin
	view.Routes = plugin.inlineVariables(view.Routes)
	for _, name := range append([]string{SecretVariable}, p.PodEnv...) {
		if !config.IsVariableName(name) {
			return nil, fmt.Errorf("the pod's variable: want a name of letters, digits and underscores, got %q", name)
		}
		if _, isWritten := plugin.Env[name]; !isWritten && !slices.Contains(plugin.HostEnv, name) {
			plugin.HostEnv = append(plugin.HostEnv, name)
		}
	}
	// The list only informs the log, so it must not make the API server refuse the plugin.
	if names := strings.Join(plugin.HostEnv, ","); len(names) <= longestEnvValue {
		plugin.Env[config.PodVariables] = names
	}
	return execute("wasmplugin.yaml.tmpl", view)
}

func (p WasmPlugin) view() (*istioView, error) {
	kind := "WasmPlugin"
	if p.AsTrafficExtension {
		kind = trafficExtensionKind
	}
	// Under any other policy, Istio's agent answers a failed pull with a filter that refuses everything.
	p.Weir.FailurePolicy = cmp.Or(p.Weir.FailurePolicy, FailOpen)
	offer := host{refuse: func(policy *config.Policy) error {
		switch {
		case policy.Store.Type == config.RedisStore:
			return fmt.Errorf("a %s cannot add the listener that the redis store needs: use the istio target, or Webdis", kind)
		case policy.Body.HoldHeaders:
			return fmt.Errorf("a %s cannot set the Envoy flag that body.hold_headers needs: use the istio target", kind)
		}
		return nil
	}}
	if p.Weir.Webdis != nil {
		service, err := parseEndpoint(p.Weir.Webdis.Address)
		if err != nil || service.IsIP() {
			return nil, fmt.Errorf("webdis: want a Service's full name and port, such as webdis.default.svc.cluster.local:7379, got %q", p.Weir.Webdis.Address)
		}
		// A WasmPlugin adds no cluster, so it uses the one that Istio has for the Service.
		offer.cluster = fmt.Sprintf("outbound|%d||%s", service.Port, service.Host)
	}
	view, err := newIstioView(kind, p.Weir, p.Workload, p.Routes)
	if err != nil {
		return nil, err
	}
	if err := view.resolve(p.Weir, offer); err != nil {
		return nil, err
	}
	if gateway := view.Plugin.Gateway; gateway != nil && gateway.Name != offer.cluster {
		return nil, fmt.Errorf("the policy's store.cluster is %q, but Istio's name for that Webdis is %q", gateway.Name, offer.cluster)
	}
	return view, nil
}

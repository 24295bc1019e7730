package istio

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	bootstrapv3 "github.com/envoyproxy/go-control-plane/envoy/config/bootstrap/v3"
	clusterv3 "github.com/envoyproxy/go-control-plane/envoy/config/cluster/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	listenerv3 "github.com/envoyproxy/go-control-plane/envoy/config/listener/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	httprbacv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/rbac/v3"
	httpwasmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/wasm/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	wasmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/wasm/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/wrapperspb"
	extensions "istio.io/api/extensions/v1alpha1"
	networking "istio.io/api/networking/v1alpha3"
	"sigs.k8s.io/yaml"

	"weir/internal/build/wasmbuild"
)

const (
	managerFilter = "envoy.filters.network.http_connection_manager"
	jwtFilter     = "envoy.filters.http.jwt_authn"
	corsFilter    = "envoy.filters.http.cors"
	routerFilter  = "envoy.filters.http.router"
)

// A generator stands in for istiod, or for Envoy Gateway: it turns manifests into one pod's configuration.
type generator struct {
	t          *testing.T
	pod        pod
	listeners  []*listenerv3.Listener // those that take the pod's requests
	added      []*listenerv3.Listener
	clusters   []*clusterv3.Cluster
	extensions []*corev3.TypedExtensionConfig
}

func generate(t *testing.T, pod pod, text string) snapshot {
	t.Helper()
	var m manifests
	var err error
	if text != "" {
		m, err = decode(text)
		must(t, err)
	}
	baseText, err := yaml.YAMLToJSON(fill(t, "pod.yaml.tmpl", pod))
	must(t, err)
	var base bootstrapv3.Bootstrap_StaticResources
	must(t, protojson.Unmarshal(baseText, &base))

	g := &generator{t: t, pod: pod, listeners: base.GetListeners(), clusters: base.GetClusters()}
	for _, plugin := range m.plugins {
		if pod.isSelected(plugin.attachment()) {
			g.addPlugin(plugin)
		}
	}
	slices.SortStableFunc(m.patches, func(a, b patch) int { return cmp.Compare(a.rank(), b.rank()) })
	for _, patch := range m.patches {
		if pod.isSelected(patch.attachment) && pod.hasContext(patch) {
			g.apply(patch)
		}
	}
	for _, extension := range m.gatewayExtensions {
		g.addGatewayExtension(extension)
	}
	for _, extension := range g.extensions {
		pullModule(t, extension)
	}
	return snapshot{
		clusterType:   byName(t, g.clusters),
		listenerType:  byName(t, slices.Concat(g.listeners, g.added)),
		extensionType: byName(t, g.extensions),
	}
}

type namedMessage interface {
	proto.Message
	GetName() string
}

func byName[Message namedMessage](t *testing.T, resources []Message) map[string]proto.Message {
	t.Helper()
	named := map[string]proto.Message{}
	for _, resource := range resources {
		must(t, eachMessage(resource, func(message proto.Message) error { return localize(t, message) }))
		if named[resource.GetName()] != nil {
			t.Fatalf("Envoy would reject two resources named %s", resource.GetName())
		}
		named[resource.GetName()] = resource
	}
	return named
}

func (g *generator) apply(patch patch) {
	g.t.Helper()
	switch operation := patch.GetPatch().GetOperation(); {
	case patch.GetApplyTo() == networking.EnvoyFilter_HTTP_FILTER:
		g.patchHTTPFilters(patch)
	case operation == networking.EnvoyFilter_Patch_ADD:
		g.add(patch)
	case operation == networking.EnvoyFilter_Patch_MERGE:
		g.merge(patch)
	default:
		g.t.Fatalf("cannot %s a %s", operation, patch.GetApplyTo())
	}
}

func (g *generator) add(patch patch) {
	switch value := patch.value.(type) {
	case *listenerv3.Listener:
		g.added = append(g.added, value)
	case *clusterv3.Cluster:
		g.clusters = append(g.clusters, value)
	case *corev3.TypedExtensionConfig:
		g.extensions = append(g.extensions, value)
	default:
		g.t.Fatalf("cannot add a %s", patch.GetApplyTo())
	}
}

func (g *generator) merge(patch patch) {
	switch value := patch.value.(type) {
	case *listenerv3.Listener:
		for _, listener := range g.listeners {
			proto.Merge(listener, value)
		}
	case *listenerv3.Filter:
		g.editManagers("", func(manager *hcmv3.HttpConnectionManager) {
			must(g.t, anypb.UnmarshalTo(value.GetTypedConfig(), manager, proto.UnmarshalOptions{Merge: true}))
		})
	case *routev3.Route:
		g.editManagers("", func(manager *hcmv3.HttpConnectionManager) {
			for _, route := range manager.GetRouteConfig().GetVirtualHosts()[0].GetRoutes() {
				if route.GetName() == patch.GetMatch().GetRouteConfiguration().GetVhost().GetRoute().GetName() {
					proto.Merge(route, value)
				}
			}
		})
	default:
		g.t.Fatalf("cannot merge a %s", patch.GetApplyTo())
	}
}

func (g *generator) patchHTTPFilters(patch patch) {
	match, filter := patch.GetMatch().GetListener(), patch.value.(*hcmv3.HttpFilter)
	if match.GetFilterChain().GetFilter().GetName() != managerFilter {
		return
	}
	g.editManagers(match.GetName(), func(manager *hcmv3.HttpConnectionManager) {
		i := indexOfFilter(manager, match.GetFilterChain().GetFilter().GetSubFilter().GetName())
		switch operation := patch.GetPatch().GetOperation(); {
		case operation == networking.EnvoyFilter_Patch_INSERT_FIRST:
			manager.HttpFilters = slices.Insert(manager.HttpFilters, 0, filter)
		case i < 0:
		case operation == networking.EnvoyFilter_Patch_INSERT_BEFORE:
			manager.HttpFilters = slices.Insert(manager.HttpFilters, i, filter)
		case operation == networking.EnvoyFilter_Patch_REMOVE:
			manager.HttpFilters = slices.Delete(manager.HttpFilters, i, i+1)
		default:
			g.t.Fatalf("cannot %s an HTTP filter", operation)
		}
	})
}

// editManagers edits the connection manager of the listener with that name, or of all for "".
func (g *generator) editManagers(name string, edit func(*hcmv3.HttpConnectionManager)) {
	for _, listener := range g.listeners {
		if name == "" || name == listener.GetName() {
			config, manager := listener.GetFilterChains()[0].GetFilters()[0].GetTypedConfig(), &hcmv3.HttpConnectionManager{}
			must(g.t, config.UnmarshalTo(manager))
			edit(manager)
			must(g.t, config.MarshalFrom(manager))
		}
	}
}

func indexOfFilter(manager *hcmv3.HttpConnectionManager, name string) int {
	return slices.IndexFunc(manager.GetHttpFilters(), func(filter *hcmv3.HttpFilter) bool { return filter.GetName() == name })
}

// insertFilter leaves out a listener that lacks the other filter, as that of HBONE tunnels does.
func (g *generator) insertFilter(before string, filter *hcmv3.HttpFilter) {
	g.editManagers("", func(manager *hcmv3.HttpConnectionManager) {
		if i := indexOfFilter(manager, before); i >= 0 {
			manager.HttpFilters = slices.Insert(manager.HttpFilters, i, filter)
		}
	})
}

var failurePolicies = map[extensions.FailStrategy]wasmv3.FailurePolicy{
	extensions.FailStrategy_FAIL_OPEN:   wasmv3.FailurePolicy_FAIL_OPEN,
	extensions.FailStrategy_FAIL_CLOSE:  wasmv3.FailurePolicy_FAIL_CLOSED,
	extensions.FailStrategy_FAIL_RELOAD: wasmv3.FailurePolicy_FAIL_RELOAD,
}

// addPlugin translates a WasmPlugin: no vm_id, no flag for buffering headers, no default config, and a place before CORS.
func (g *generator) addPlugin(plugin plugin) {
	name := plugin.filterName
	policy, err := protojson.Marshal(plugin.GetPluginConfig())
	must(g.t, err)
	env := &wasmv3.EnvironmentVariables{KeyValues: map[string]string{}}
	for _, variable := range plugin.GetVmConfig().GetEnv() {
		if variable.GetValueFrom() == extensions.EnvValueSource_HOST {
			env.HostEnvKeys = append(env.HostEnvKeys, variable.GetName())
		} else {
			env.KeyValues[variable.GetName()] = variable.GetValue()
		}
	}
	code := localCode(strings.TrimPrefix(plugin.GetUrl(), "file://"))
	if !strings.HasPrefix(plugin.GetUrl(), "file://") {
		code.Specifier = &corev3.AsyncDataSource_Remote{Remote: &corev3.RemoteDataSource{HttpUri: &corev3.HttpUri{Uri: plugin.GetUrl()}}}
	}
	g.extensions = append(g.extensions, &corev3.TypedExtensionConfig{Name: name, TypedConfig: pack(g.t, &httpwasmv3.Wasm{Config: &wasmv3.PluginConfig{
		Name: plugin.name, RootId: plugin.GetPluginName(),
		FailurePolicy: failurePolicies[plugin.GetFailStrategy()], Configuration: pack(g.t, wrapperspb.String(string(policy))),
		Vm: &wasmv3.PluginConfig_VmConfig{VmConfig: &wasmv3.VmConfig{Runtime: v8, Code: code, EnvironmentVariables: env}},
	}})})

	before := corsFilter
	if plugin.GetPhase() == extensions.PluginPhase_AUTHN {
		before = jwtFilter
	}
	g.insertFilter(before, &hcmv3.HttpFilter{Name: name, ConfigType: &hcmv3.HttpFilter_ConfigDiscovery{ConfigDiscovery: &corev3.ExtensionConfigSource{
		ConfigSource: &corev3.ConfigSource{ConfigSourceSpecifier: &corev3.ConfigSource_Ads{}, InitialFetchTimeout: &durationpb.Duration{}},
		TypeUrls:     []string{pack(g.t, &httpwasmv3.Wasm{}).GetTypeUrl(), pack(g.t, &httprbacv3.RBAC{}).GetTypeUrl()},
	}}})
}

// addGatewayExtension translates one entry of an EnvoyExtensionPolicy, which Envoy Gateway writes into the listener.
func (g *generator) addGatewayExtension(extension gatewayExtension) {
	if "oci://"+extension.Code.Image.URL == missingImage && extension.FailOpen {
		return // The controller pulls the image itself, and leaves out a filter that has none.
	}
	failurePolicy := wasmv3.FailurePolicy_FAIL_CLOSED
	if extension.FailOpen {
		failurePolicy = wasmv3.FailurePolicy_FAIL_OPEN
	}
	config := pack(g.t, &httpwasmv3.Wasm{Config: &wasmv3.PluginConfig{
		Name: extension.Name, RootId: extension.RootID, FailurePolicy: failurePolicy, Configuration: pack(g.t, wrapperspb.String(string(extension.Config))),
		Vm: &wasmv3.PluginConfig_VmConfig{VmConfig: &wasmv3.VmConfig{
			VmId: "envoyextensionpolicy/default/weir/wasm/0", Runtime: v8, Code: g.gatewayCode(),
			EnvironmentVariables: &wasmv3.EnvironmentVariables{HostEnvKeys: extension.Env.HostKeys},
		}},
	}})
	g.insertFilter(routerFilter, &hcmv3.HttpFilter{Name: "envoy.filters.http.wasm", ConfigType: &hcmv3.HttpFilter_TypedConfig{TypedConfig: config}})
}

// moduleCluster is where a proxy of Envoy Gateway fetches a module from the controller.
const moduleCluster = "wasm_cluster"

// gatewayCode gives a pod without that cluster a file. Envoy loads that at once, as it does a module that it has fetched before.
func (g *generator) gatewayCode() *corev3.AsyncDataSource {
	if g.pod.Services[moduleCluster] == "" {
		return localCode(mountedModule)
	}
	return &corev3.AsyncDataSource{Specifier: &corev3.AsyncDataSource_Remote{Remote: &corev3.RemoteDataSource{
		Sha256: fmt.Sprintf("%x", sha256.Sum256(moduleAt(g.t, g.pod.Services[moduleCluster]))),
		HttpUri: &corev3.HttpUri{
			Uri: "http://envoy-gateway/weir.wasm", HttpUpstreamType: &corev3.HttpUri_Cluster{Cluster: moduleCluster}, Timeout: durationpb.New(time.Minute),
		},
	}}}
}

// moduleAt returns what the controller at an address serves. No proxy has fetched these bytes before, but as for nextRelease, V8 compiles nothing.
func moduleAt(t *testing.T, address string) []byte {
	t.Helper()
	module, err := os.ReadFile(wasmbuild.Module(t))
	must(t, err)
	section := "\x10precompiled_none" + address
	return fmt.Appendf(module, "\x00%c%s", len(section), section)
}

func pack(t *testing.T, message proto.Message) *anypb.Any {
	t.Helper()
	packed, err := anypb.New(message)
	must(t, err)
	return packed
}

package istio

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bootstrapv3 "github.com/envoyproxy/go-control-plane/envoy/config/bootstrap/v3"
	clusterv3 "github.com/envoyproxy/go-control-plane/envoy/config/cluster/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	listenerv3 "github.com/envoyproxy/go-control-plane/envoy/config/listener/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	internalv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/bootstrap/internal_listener/v3"
	httpwasmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/wasm/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	wasmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/wasm/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/wrapperspb"
	extensions "istio.io/api/extensions/v1alpha1"
	networking "istio.io/api/networking/v1alpha3"
	"sigs.k8s.io/yaml"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
	"weir/internal/testbed/tokens"
	"weir/render"

	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/wasm/v3" // the bridge's "@type"
)

func TestMain(m *testing.M) { harness.Main(m) }

// A proxy is the configuration of an Istio proxy in the making.
type proxy struct {
	t         *testing.T
	dir       string
	bootstrap *bootstrapv3.Bootstrap
	manager   *hcmv3.HttpConnectionManager
}

// startProxy runs an Envoy that has jwt_authn, CORS and a route named "export", with the manifests applied.
func startProxy(t *testing.T, version envoybin.Version, text string) *harness.Envoy {
	t.Helper()
	backend := harness.NewBackend(t)
	envoy := startProxyBefore(t, backend.Addr, version, text)
	envoy.Backend = backend
	return envoy
}

// startProxyBefore is startProxy in front of a server that is already running.
func startProxyBefore(t *testing.T, upstream string, version envoybin.Version, text string) *harness.Envoy {
	t.Helper()
	m, err := decode(text)
	must(t, err)
	base := render.Envoy{
		Listen: testserver.FreeAddr(t), Admin: testserver.FreeAddr(t),
		Backend:     render.Backend{URL: "http://" + upstream},
		Routes:      []render.Route{{Name: "export", Prefix: "/export"}},
		JWT:         &render.JWT{Issuer: tokens.IssuerName, JWKS: harness.JWKS(t)},
		CORSOrigins: []string{"*"},
	}
	p := newProxy(t, base)
	for _, plugin := range m.plugins {
		p.addPlugin(plugin)
	}
	for _, patch := range m.patches {
		p.apply(patch)
	}
	env := []string{"REDIS_PASSWORD=" + redisPassword, "WEIR_SECRET=pepper"} // the same for every test, so that they can share a process
	return harness.BorrowFor(t, harness.Bootstrap{YAML: p.finish(), Addr: base.Listen, Version: version, Env: env})
}

func newProxy(t *testing.T, base render.Envoy) *proxy {
	t.Helper()
	p := &proxy{t: t, dir: t.TempDir(), bootstrap: &bootstrapv3.Bootstrap{}, manager: &hcmv3.HttpConnectionManager{}}
	text, err := base.Render()
	must(t, err)
	text, err = yaml.YAMLToJSON(text)
	must(t, err)
	must(t, protojson.Unmarshal(text, p.bootstrap))
	must(t, p.managerConfig().UnmarshalTo(p.manager))
	filters := p.manager.GetHttpFilters()
	filters[0], filters[1] = filters[1], filters[0] // Istio has jwt_authn first, then CORS

	p.bootstrap.Node = &corev3.Node{Id: "proxy", Cluster: "mesh"}
	p.bootstrap.BootstrapExtensions = []*corev3.TypedExtensionConfig{
		{Name: "envoy.bootstrap.internal_listener", TypedConfig: p.pack(&internalv3.InternalListener{})},
	}
	return p
}

func (p *proxy) managerConfig() *anypb.Any {
	return p.bootstrap.GetStaticResources().GetListeners()[0].GetFilterChains()[0].GetFilters()[0].GetTypedConfig()
}

func (p *proxy) apply(patch patch) {
	p.t.Helper()
	want, resources := networking.EnvoyFilter_Patch_ADD, p.bootstrap.GetStaticResources()
	must(p.t, eachMessage(patch.value, p.localize))
	switch value := patch.value.(type) {
	case *hcmv3.HttpFilter:
		want = networking.EnvoyFilter_Patch_INSERT_BEFORE
		if discovery := value.GetConfigDiscovery(); discovery != nil {
			discovery.ConfigSource = p.extensionSource(value.GetName())
		}
		p.insertFilter(patch.GetMatch().GetListener().GetFilterChain().GetFilter().GetSubFilter().GetName(), value)
	case *listenerv3.Filter:
		want = networking.EnvoyFilter_Patch_MERGE
		must(p.t, anypb.UnmarshalTo(value.GetTypedConfig(), p.manager, proto.UnmarshalOptions{Merge: true}))
	case *routev3.Route:
		want = networking.EnvoyFilter_Patch_MERGE
		for _, route := range p.manager.GetRouteConfig().GetVirtualHosts()[0].GetRoutes() {
			if route.GetName() == patch.GetMatch().GetRouteConfiguration().GetVhost().GetRoute().GetName() {
				proto.Merge(route, value)
			}
		}
	case *listenerv3.Listener:
		for _, filter := range value.GetFilterChains()[0].GetFilters() {
			if discovery := filter.GetConfigDiscovery(); discovery != nil {
				discovery.ConfigSource = p.extensionSource(filter.GetName())
			}
		}
		resources.Listeners = append(resources.Listeners, value)
	case *clusterv3.Cluster:
		resources.Clusters = append(resources.Clusters, value)
	case *corev3.TypedExtensionConfig:
		resource, err := protojson.Marshal(p.pack(value))
		must(p.t, err)
		file := p.extensionSource(value.GetName()).GetPathConfigSource().GetPath()
		must(p.t, os.WriteFile(file, fmt.Appendf(nil, `{"resources": [%s]}`, resource), 0o600))
	}
	if got := patch.GetPatch().GetOperation(); got != want {
		p.t.Fatalf("the patch of %s has the operation %s, want %s", patch.GetApplyTo(), got, want)
	}
}

// extensionSource stands in for istiod as the source of one extension config.
func (p *proxy) extensionSource(name string) *corev3.ConfigSource {
	path := &corev3.PathConfigSource{Path: filepath.Join(p.dir, name+".json")}
	return &corev3.ConfigSource{ConfigSourceSpecifier: &corev3.ConfigSource_PathConfigSource{PathConfigSource: path}}
}

// localize does what Istio's agent does once it has pulled the module. It also stops a test from naming a server elsewhere.
func (p *proxy) localize(message proto.Message) error {
	switch message := message.(type) {
	case *wasmv3.VmConfig:
		file := &corev3.DataSource{Specifier: &corev3.DataSource_Filename{Filename: wasmbuild.Module(p.t)}}
		message.Code = &corev3.AsyncDataSource{Specifier: &corev3.AsyncDataSource_Local{Local: file}}
	case *corev3.SocketAddress:
		if message.GetAddress() != "127.0.0.1" {
			return fmt.Errorf("%s is not a server of this test's", message.GetAddress())
		}
	}
	return nil
}

// addPlugin translates a WasmPlugin as istiod does: no vm_id, no flag for buffering headers, and a place before CORS.
func (p *proxy) addPlugin(plugin *extensions.WasmPlugin) {
	p.t.Helper()
	if phase := plugin.GetPhase(); phase == extensions.PluginPhase_AUTHN {
		p.t.Fatalf("in phase %s, claims have not been verified", phase)
	}
	policy, err := protojson.Marshal(plugin.GetPluginConfig())
	must(p.t, err)
	env := &wasmv3.EnvironmentVariables{KeyValues: map[string]string{}}
	for _, variable := range plugin.GetVmConfig().GetEnv() {
		if variable.GetValueFrom() == extensions.EnvValueSource_HOST {
			env.HostEnvKeys = append(env.HostEnvKeys, variable.GetName())
		} else {
			env.KeyValues[variable.GetName()] = variable.GetValue()
		}
	}
	vm := &wasmv3.VmConfig{Runtime: "envoy.wasm.runtime.v8", EnvironmentVariables: env}
	must(p.t, p.localize(vm))
	config := p.pack(&httpwasmv3.Wasm{Config: &wasmv3.PluginConfig{
		Name: "istio-system.weir", Vm: &wasmv3.PluginConfig_VmConfig{VmConfig: vm}, Configuration: p.pack(wrapperspb.String(string(policy))),
	}})
	p.insertFilter("envoy.filters.http.cors", &hcmv3.HttpFilter{Name: "weir", ConfigType: &hcmv3.HttpFilter_TypedConfig{TypedConfig: config}})
}

func (p *proxy) insertFilter(before string, filter *hcmv3.HttpFilter) {
	p.t.Helper()
	i := slices.IndexFunc(p.manager.GetHttpFilters(), func(f *hcmv3.HttpFilter) bool { return f.GetName() == before })
	if i < 0 {
		p.t.Fatalf("the proxy has no filter %q", before)
	}
	p.manager.HttpFilters = slices.Insert(p.manager.HttpFilters, i, filter)
}

func (p *proxy) finish() []byte {
	p.t.Helper()
	must(p.t, p.managerConfig().MarshalFrom(p.manager))
	text, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(p.bootstrap)
	must(p.t, err)
	return text
}

func (p *proxy) pack(message proto.Message) *anypb.Any {
	p.t.Helper()
	packed, err := anypb.New(message)
	must(p.t, err)
	return packed
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pointAt returns an example with its Redis replaced by the test's.
func pointAt(example string, redis *testserver.RedisServer) string {
	_, port, _ := strings.Cut(redis.Addr, ":")
	return strings.ReplaceAll(example, "address: redis.weir.svc.cluster.local, port_value: 6379", `address: "127.0.0.1", port_value: `+port)
}

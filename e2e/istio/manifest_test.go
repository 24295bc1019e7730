// Package istio tests Weir's Istio manifests without a cluster: it decodes them with Istio's and Envoy's
// own types, pushes them to a running Envoy over ADS as istiod and Istio's agent would, and sends requests through it.
package istio

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	clusterv3 "github.com/envoyproxy/go-control-plane/envoy/config/cluster/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	listenerv3 "github.com/envoyproxy/go-control-plane/envoy/config/listener/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"
	extensions "istio.io/api/extensions/v1alpha1"
	networking "istio.io/api/networking/v1alpha3"
	typev1beta1 "istio.io/api/type/v1beta1"
	"sigs.k8s.io/yaml"

	"weir/e2e/harness"

	// Every type that an "@type" may name.
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/clusters/redis/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/basic_auth/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/cors/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_authz/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/jwt_authn/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/local_ratelimit/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/router/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/set_filter_state/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/listener/http_inspector/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/redis_proxy/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/transport_sockets/internal_upstream/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/transport_sockets/raw_buffer/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/transport_sockets/tls/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/upstreams/http/v3"
)

// manifests is what a file of Istio resources asks of a proxy.
type manifests struct {
	patches []patch
	plugins []plugin

	gatewayExtensions []gatewayExtension
}

// An attachment says which pods an object is for.
type attachment struct {
	namespace  string
	labels     map[string]string
	targetRefs []*typev1beta1.PolicyTargetReference
}

// A plugin is a TrafficExtension or a WasmPlugin, whose fields are the same.
type plugin struct {
	*extensions.WasmPlugin
	name, filterName string
}

// A gatewayExtension is the part of an EnvoyExtensionPolicy's wasm entry that reaches Envoy.
type gatewayExtension struct {
	Name     string
	RootID   string
	FailOpen bool
	Code     struct{ Image struct{ URL string } }
	Env      struct{ HostKeys []string }
	Config   json.RawMessage
}

// A patch is one of an EnvoyFilter's, with its value in the Envoy type that applyTo implies.
type patch struct {
	*networking.EnvoyFilter_EnvoyConfigObjectPatch
	attachment
	value    proto.Message
	priority int32
}

var patchTypes = map[networking.EnvoyFilter_ApplyTo]proto.Message{
	networking.EnvoyFilter_HTTP_FILTER:      &hcmv3.HttpFilter{},
	networking.EnvoyFilter_NETWORK_FILTER:   &listenerv3.Filter{},
	networking.EnvoyFilter_EXTENSION_CONFIG: &corev3.TypedExtensionConfig{},
	networking.EnvoyFilter_HTTP_ROUTE:       &routev3.Route{},
	networking.EnvoyFilter_LISTENER:         &listenerv3.Listener{},
	networking.EnvoyFilter_CLUSTER:          &clusterv3.Cluster{},
}

// decode refuses an unknown field at any depth, and a patch that breaks the rules of Envoy's schema.
func decode(text string) (manifests, error) {
	var m manifests
	for document := range strings.SplitSeq(text, "\n---\n") {
		var resource struct {
			APIVersion string `json:"apiVersion"`
			Kind       string `json:"kind"`
			Metadata   struct {
				Name, Namespace string
				Labels          map[string]string
			}
			Spec json.RawMessage
		}
		if err := yaml.UnmarshalStrict([]byte(document), &resource); err != nil {
			return m, err
		}
		var err error
		switch kind := resource.APIVersion + " " + resource.Kind; kind {
		case "networking.istio.io/v1alpha3 EnvoyFilter":
			err = m.addEnvoyFilter(resource.Metadata.Namespace, resource.Spec)
		case "extensions.istio.io/v1alpha1 WasmPlugin", "extensions.istio.io/v1alpha1 TrafficExtension":
			err = m.addPlugin(resource.Kind, resource.Metadata.Namespace+"."+resource.Metadata.Name, resource.Spec)
		case "gateway.envoyproxy.io/v1alpha1 EnvoyExtensionPolicy":
			var spec struct{ Wasm []gatewayExtension }
			err = json.Unmarshal(resource.Spec, &spec)
			m.gatewayExtensions = append(m.gatewayExtensions, spec.Wasm...)
		case "gateway.envoyproxy.io/v1alpha1 EnvoyProxy": // It does nothing until a Gateway names it.
		default:
			err = fmt.Errorf("unknown kind %s", kind)
		}
		if err != nil {
			return m, fmt.Errorf("%s/%s: %w", resource.Metadata.Namespace, resource.Metadata.Name, err)
		}
	}
	return m, nil
}

func (m *manifests) addPlugin(kind, name string, spec []byte) error {
	p := plugin{&extensions.WasmPlugin{}, name, "extensions.istio.io/" + strings.ToLower(kind) + "/" + name}
	m.plugins = append(m.plugins, p)
	if kind == "WasmPlugin" {
		return protojson.Unmarshal(spec, p.WasmPlugin)
	}
	var extension extensions.TrafficExtension
	if err := protojson.Unmarshal(spec, &extension); err != nil {
		return err
	}
	wasm, err := protojson.Marshal(extension.GetWasm())
	err = cmp.Or(err, protojson.Unmarshal(wasm, p.WasmPlugin))
	p.Selector, p.TargetRefs, p.Phase = extension.GetSelector(), extension.GetTargetRefs(), extensions.PluginPhase(extension.GetPhase())
	return err
}

func (p plugin) attachment() attachment {
	namespace, _, _ := strings.Cut(p.name, ".")
	return attachment{namespace, p.GetSelector().GetMatchLabels(), p.GetTargetRefs()}
}

func (m *manifests) addEnvoyFilter(namespace string, spec []byte) error {
	var filter networking.EnvoyFilter
	if err := protojson.Unmarshal(spec, &filter); err != nil {
		return err
	}
	attached := attachment{namespace, filter.GetWorkloadSelector().GetLabels(), filter.GetTargetRefs()}
	for i, raw := range filter.GetConfigPatches() {
		p := patch{raw, attached, proto.Clone(patchTypes[raw.GetApplyTo()]), filter.GetPriority()}
		text, err := protojson.Marshal(raw.GetPatch().GetValue())
		if err == nil {
			err = protojson.Unmarshal(text, p.value)
		}
		// What is merged into something else is incomplete by design, and a removal has no value.
		operation := raw.GetPatch().GetOperation()
		if err == nil && operation != networking.EnvoyFilter_Patch_MERGE && operation != networking.EnvoyFilter_Patch_REMOVE {
			err = validate(proto.Clone(p.value))
		}
		if err != nil {
			return fmt.Errorf("patch %d, %s: %w", i, raw.GetApplyTo(), err)
		}
		m.patches = append(m.patches, p)
	}
	return nil
}

func validate(value proto.Message) error {
	// Envoy needs a checksum, but Istio's agent, which takes the download over, does not.
	err := eachMessage(value, func(message proto.Message) error {
		if remote, ok := message.(*corev3.RemoteDataSource); ok {
			remote.Sha256 = cmp.Or(remote.GetSha256(), "optional")
		}
		return nil
	})
	return cmp.Or(err, eachMessage(value, func(message proto.Message) error {
		if generated, ok := message.(interface{ ValidateAll() error }); ok {
			return generated.ValidateAll()
		}
		return nil
	}))
}

// eachMessage visits root and every message within it, those packed in an Any too. A change is packed again.
func eachMessage(root proto.Message, visit func(proto.Message) error) error {
	return protorange.Range(root.ProtoReflect(), func(values protopath.Values) error {
		if message, ok := values.Index(-1).Value.Interface().(protoreflect.Message); ok {
			return visit(message.Interface())
		}
		return nil
	})
}

// examples returns the names of the files in deploy/istio.
func examples(t *testing.T) []string {
	t.Helper()
	paths, err := filepath.Glob(harness.Path(t, "deploy/istio/*.yaml"))
	if len(paths) == 0 {
		t.Fatalf("found no examples: %v", err)
	}
	for i, path := range paths {
		paths[i] = filepath.Base(path)
	}
	return paths
}

func TestExamplesDecodeStrictly(t *testing.T) {
	for _, name := range examples(t) {
		if _, err := decode(harness.ReadFile(t, "deploy/istio/"+name)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestDecodingNoticesMistakes(t *testing.T) {
	example := harness.ReadFile(t, "deploy/istio/gateway-redis.yaml")
	for right, wrong := range map[string]string{
		"namespace:":          "nameSpaces:",
		"workloadSelector:":   "workloadSelectors:",
		"INSERT_BEFORE":       "INSERT_AHEAD",
		"op_timeout:":         "timeout:",
		"v3.RedisProxy":       "v3.Redis",
		"connect_timeout: 1s": "connect_timeout: 0s",
		"stat_prefix: weir_":  `stat_prefix: "" # `,
	} {
		if _, err := decode(strings.Replace(example, right, wrong, 1)); err == nil {
			t.Errorf("%q in place of %q went unnoticed", wrong, right)
		}
	}
}

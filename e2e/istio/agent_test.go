package istio

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	rbacv3 "github.com/envoyproxy/go-control-plane/envoy/config/rbac/v3"
	httprbacv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/rbac/v3"
	networkrbacv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/rbac/v3"
	networkwasmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/wasm/v3"
	wasmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/wasm/v3"
	"google.golang.org/protobuf/proto"

	"weir/internal/build/wasmbuild"
)

// These are the modules that a pod can find. Nothing is fetched: each stands for a file of the test's.
const (
	image         = "oci://registry.example.com/weir:v1"
	nextImage     = "oci://registry.example.com/weir:v2"
	mountedModule = "/var/local/lib/weir/weir.wasm"
)

const v8 = "envoy.wasm.runtime.v8"

// pullModule does to an extension config what Istio's agent does on its way to Envoy.
func pullModule(t *testing.T, extension *corev3.TypedExtensionConfig) {
	t.Helper()
	filter, err := extension.GetTypedConfig().UnmarshalNew()
	must(t, err)
	plugin := filter.(interface{ GetConfig() *wasmv3.PluginConfig }).GetConfig()
	switch vm := plugin.GetVmConfig(); vm.GetCode().GetRemote().GetHttpUri().GetUri() {
	case "":
	case image:
		vm.Code = localCode(mountedModule)
	case nextImage:
		vm.Code = localCode(nextRelease(t))
	default:
		filter = standInFor(filter, plugin.GetFailurePolicy())
	}
	extension.TypedConfig = pack(t, filter)
}

// standInFor returns the filter that takes the place of one whose module could not be pulled.
func standInFor(filter proto.Message, policy wasmv3.FailurePolicy) proto.Message {
	rules := &rbacv3.RBAC{} // Empty rules allow nothing, and absent ones everything.
	if policy == wasmv3.FailurePolicy_FAIL_OPEN {
		rules = nil
	}
	if _, isNetwork := filter.(*networkwasmv3.Wasm); isNetwork {
		return &networkrbacv3.RBAC{Rules: rules, StatPrefix: "wasm-default"}
	}
	return &httprbacv3.RBAC{Rules: rules}
}

// nextRelease returns a module with other bytes. Envoy removes the added section before V8 sees it, so V8 compiles nothing.
func nextRelease(t *testing.T) string {
	t.Helper()
	module, err := os.ReadFile(wasmbuild.Module(t))
	must(t, err)
	path := filepath.Join(t.TempDir(), "weir.wasm")
	must(t, os.WriteFile(path, append(module, "\x00\x11\x10precompiled_none"...), 0o600))
	return path
}

func localCode(path string) *corev3.AsyncDataSource {
	return &corev3.AsyncDataSource{Specifier: &corev3.AsyncDataSource_Local{Local: &corev3.DataSource{Specifier: &corev3.DataSource_Filename{Filename: path}}}}
}

// localize mounts the module. It also stops a test from naming a server elsewhere.
func localize(t *testing.T, message proto.Message) error {
	switch message := message.(type) {
	case *wasmv3.VmConfig:
		if message.GetCode().GetLocal().GetFilename() == mountedModule {
			message.Code = localCode(wasmbuild.Module(t))
		}
	case *corev3.SocketAddress:
		if message.GetAddress() != "127.0.0.1" {
			return fmt.Errorf("%s is not a server of this test's", message.GetAddress())
		}
	}
	return nil
}

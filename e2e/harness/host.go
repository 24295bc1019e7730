package harness

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"path/filepath"
	"slices"

	"sigs.k8s.io/yaml"

	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// A host is an Envoy process that takes one test's clusters and listeners after another's, through file-based xDS.
type host struct {
	*Envoy
	kind                      string // equal for hosts that are interchangeable
	clusterFile, listenerFile string
	idleVMs, workers          int64
	version                   envoybin.Version
	// isSpent means that it has a cluster which it cannot safely lose, and so serves no other test.
	isSpent bool
}

// hostSettings go into every host's bootstrap. V8 compiles the same bytes only once while any VM uses them,
// so one VM stays for the life of the process. It has the bridge's role, which defines no metric.
const hostSettings = `
node: {id: weir, cluster: weir}
admin: {address: {socket_address: {address: %s, port_value: %s}}}
dynamic_resources:
  cds_config: {path_config_source: {path: %q}}
  lds_config: {path_config_source: {path: %q}}
bootstrap_extensions:
- name: envoy.bootstrap.internal_listener
  typed_config: {"@type": type.googleapis.com/envoy.extensions.bootstrap.internal_listener.v3.InternalListener}
- name: envoy.bootstrap.wasm
  typed_config:
    "@type": type.googleapis.com/envoy.extensions.wasm.v3.WasmService
    singleton: true
    config:
      vm_config: {vm_id: compiled, runtime: envoy.wasm.runtime.v8, code: {local: {filename: %q}}}
      configuration: {"@type": type.googleapis.com/google.protobuf.StringValue, value: '{"role": "redis_bridge"}'}
`

const (
	clusterType  = "type.googleapis.com/envoy.config.cluster.v3.Cluster"
	listenerType = "type.googleapis.com/envoy.config.listener.v3.Listener"

	activeVMs       = "wasm.envoy.wasm.runtime.v8.active"
	activeListeners = "listener_manager.total_listeners_active"
)

// A resource is a cluster or a listener.
type resource map[string]any

type resources struct{ Clusters, Listeners []resource }

// splitBootstrap separates what a running Envoy can take from the settings that it must start with, less those that every host has.
func splitBootstrap(t TB, bootstrap []byte) (settings map[string]any, static resources) {
	t.Helper()
	var parts struct {
		Static     resources               `json:"static_resources"`
		Extensions []struct{ Name string } `json:"bootstrap_extensions"`
	}
	check(t, yaml.Unmarshal(bootstrap, &parts))
	for _, extension := range parts.Extensions {
		if extension.Name != "envoy.bootstrap.internal_listener" {
			t.Fatalf("a borrowed Envoy lacks the bootstrap extension %s", extension.Name)
		}
	}
	check(t, yaml.Unmarshal(bootstrap, &settings))
	if len(parts.Static.Listeners) == 0 || settings["dynamic_resources"] != nil {
		t.Fatalf("to borrow an Envoy, a bootstrap must have all its listeners and clusters under static_resources")
	}
	for _, name := range []string{"static_resources", "bootstrap_extensions", "node", "admin"} {
		delete(settings, name)
	}
	return settings, parts.Static
}

func startHost(owner TB, b Bootstrap, settings map[string]any) *host {
	owner.Helper()
	dir := owner.TempDir()
	h := &host{version: b.Version, clusterFile: filepath.Join(dir, "clusters.json"), listenerFile: filepath.Join(dir, "listeners.json")}
	writeResources(owner, h.clusterFile, clusterType, nil)
	writeResources(owner, h.listenerFile, listenerType, nil)

	b.AdminAddr = testserver.FreeAddr(owner)
	ip, port, err := net.SplitHostPort(b.AdminAddr)
	check(owner, err)
	var bootstrap map[string]any
	check(owner, yaml.Unmarshal(fmt.Appendf(nil, hostSettings, ip, port, h.clusterFile, h.listenerFile, Options{Module: b.Module}.copyModule(owner, dir)), &bootstrap))
	maps.Copy(bootstrap, settings)
	b.YAML, err = json.Marshal(bootstrap)
	check(owner, err)

	b.ExpectVMFailure = true // each borrowing test checks its own part of the log
	h.Envoy, err = tryLaunch(owner, b, noDrain)
	check(owner, err)
	h.idleVMs, h.workers = h.Stat(owner, activeVMs), int64(b.withDefaults().Workers)
	return h
}

// load adds the resources in the order in which they need each other, so that the route to Redis exists before a VM uses it.
func (h *host) load(t TB, r resources) error {
	t.Helper()
	h.resetCounters(t)
	// Envoy 1.36 crashes if a Redis Cluster is removed while its own question about the slots is unanswered.
	h.isSpent = h.version == envoybin.Oldest && slices.ContainsFunc(r.Clusters, func(c resource) bool { return c["cluster_type"] != nil })
	writeResources(t, h.clusterFile, clusterType, r.Clusters)
	if err := h.awaitGauges(map[string]int64{"cluster_manager.active_clusters": int64(len(r.Clusters))}); err != nil {
		return err
	}
	internal := slices.DeleteFunc(slices.Clone(r.Listeners), func(l resource) bool { return l["internal_listener"] == nil })
	if len(internal) > 0 {
		if err := h.setListeners(t, internal); err != nil {
			return err
		}
	}
	if err := h.setListeners(t, r.Listeners); err != nil {
		return err
	}
	// Envoy reports the update before its workers have taken the listeners.
	return h.awaitGauges(map[string]int64{"listener_manager.listener_create_success": h.workers * int64(len(r.Listeners))})
}

func (h *host) setListeners(t TB, listeners []resource) error {
	t.Helper()
	before := h.Stats(t, listenerStats)
	writeResources(t, h.listenerFile, listenerType, listeners)
	return h.awaitListener(before)
}

// empty removes a test's resources, and waits until its VMs are gone. Their shared data goes with them.
func (h *host) empty(t TB) error {
	t.Helper()
	writeResources(t, h.listenerFile, listenerType, nil)
	if err := h.awaitGauges(map[string]int64{activeListeners: 0, "listener_manager.total_listeners_draining": 0, activeVMs: h.idleVMs}); err != nil || h.isSpent {
		return err
	}
	writeResources(t, h.clusterFile, clusterType, nil)
	return h.awaitGauges(map[string]int64{"cluster_manager.active_clusters": 0})
}

func (h *host) awaitGauges(want map[string]int64) error {
	return h.process.Await(patience, func() error {
		stats, err := h.stats(`^(listener_manager|cluster_manager|wasm)\.`)
		if err != nil {
			return err
		}
		for name, value := range want {
			if got, found := stats[name]; !found || got != value {
				return fmt.Errorf("%s is %d, want %d", name, got, value)
			}
		}
		return nil
	})
}

func writeResources(t TB, path, typeURL string, all []resource) {
	t.Helper()
	for _, r := range all {
		r["@type"] = typeURL
	}
	text, err := json.Marshal(map[string][]resource{"resources": append([]resource{}, all...)})
	check(t, err)
	writeFile(t, path, text)
}

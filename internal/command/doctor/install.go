package doctor

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"weir/config"
	"weir/internal/command/kube"
	"weir/internal/render"
)

// A kind is one of those that can load Weir.
type kind string

const (
	envoyFilter      kind = "EnvoyFilter"
	wasmPlugin       kind = "WasmPlugin"
	trafficExtension kind = "TrafficExtension"
	extensionPolicy  kind = "EnvoyExtensionPolicy"
)

// isPlugin reports whether Istio writes the filter, and so chooses its VM and its clusters.
func (k kind) isPlugin() bool { return k == wasmPlugin || k == trafficExtension }

// An extension is an object of one of those kinds, which may be another program's.
type extension = kube.Object[json.RawMessage]

// An install is one Weir, as its manifests describe it.
type install struct {
	kube.Meta
	kind       kind
	attachment attachment
	// name is what --name gave.
	name               string
	isSidecar, isFirst bool
	module, pullSecret string

	// These are an EnvoyExtensionPolicy's. A copy is Weir's entry in a policy that weir render did not write.
	status                    kube.Status
	isForWholeGateway, isCopy bool

	policy string
	routes []route
	// written has the variables that the manifest sets, and fromPod those that it passes on.
	written  map[string]string
	fromPod  []string
	password string // the pod's variable that has Redis's
	// servers has the hosts of the clusters that the manifest adds.
	servers []string
}

type route struct{ name, config string }

func (i *install) String() string { return string(i.kind) + " " + i.Path() }

// findInstalls leaves out the objects that do not load Weir.
func findInstalls(objects []extension) (installs []*install) {
	for _, object := range objects {
		i := &install{Meta: object.Meta, status: object.Status, kind: kind(object.Kind), written: map[string]string{}}
		i.name = cmp.Or(object.Labels[render.NameLabel], object.Name)
		_ = json.Unmarshal(object.Spec, &i.attachment) // What does not fit selects nothing, and the API server refuses it.
		spec := gjson.ParseBytes(object.Spec)
		switch i.kind {
		case envoyFilter:
			i.readPatches(spec.Get("configPatches"))
		case wasmPlugin:
			i.readPlugin(spec, spec)
		case trafficExtension:
			i.readPlugin(spec, spec.Get("wasm"))
		case extensionPolicy:
			i.readPolicy(spec)
		}
		if i.isWeir() {
			i.readRoutes(objects)
			installs = append(installs, i)
		}
	}
	return installs
}

// isEarlier reports whether the manifests are of a release that gave them no labels.
func (i *install) isEarlier() bool { return !i.isLabelled() && !i.isCopy }

func (i *install) isLabelled() bool { return i.Labels[render.InstallLabel] != "" }

func (i *install) isWeir() bool {
	switch {
	case i.policy == "":
		return false
	case i.isLabelled():
		return true
	case !gjson.Get(i.policy, "rules").IsArray():
		return false
	}
	_, err := config.Parse([]byte(i.policy), nil)
	return err == nil || strings.Contains(i.Name+" "+i.module, "weir")
}

const httpWasmType = "type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm"

func (i *install) readPatches(patches gjson.Result) {
	for _, patch := range patches.Array() {
		value := patch.Get("patch.value")
		if operation := patch.Get("patch.operation").Str; patch.Get("applyTo").Str == "HTTP_FILTER" && strings.HasPrefix(operation, "INSERT") {
			i.isSidecar, i.isFirst = patch.Get("match.context").Str == "SIDECAR_INBOUND", operation == "INSERT_FIRST"
		}
		if filter := value.Get("typed_config"); filter.Get(`\@type`).Str == httpWasmType {
			vm := filter.Get("config.vm_config")
			i.policy = filter.Get("config.configuration.value").Str
			i.module = cmp.Or(vm.Get("code.remote.http_uri.uri").Str, vm.Get("code.local.filename").Str)
			i.fromPod = texts(vm.Get("environment_variables.host_env_keys"))
			for name, value := range vm.Get("environment_variables.key_values").Map() {
				i.written[name] = value.String()
			}
		}
		i.password = cmp.Or(i.password, value.Get("typed_extension_protocol_options.*.auth_password.environment_variable").Str)
		i.servers = append(i.servers, texts(value.Get("load_assignment.endpoints.0.lb_endpoints.#.endpoint.address.socket_address.address"))...)
	}
}

func (i *install) readPlugin(spec, wasm gjson.Result) {
	i.isSidecar, i.isFirst = spec.Get(`match.#(mode=="SERVER")`).Exists(), spec.Get("phase").Str == "AUTHN"
	i.policy, i.module, i.pullSecret = wasm.Get("pluginConfig").Raw, wasm.Get("url").Str, wasm.Get("imagePullSecret").Str
	for _, variable := range wasm.Get("vmConfig.env").Array() {
		if name := variable.Get("name").Str; variable.Get("valueFrom").Str == "HOST" {
			i.fromPod = append(i.fromPod, name)
		} else {
			i.written[name] = variable.Get("value").Str
		}
	}
}

// readPolicy looks for Weir's entry, since it can be copied into a policy that has others.
func (i *install) readPolicy(spec gjson.Result) {
	wasm := spec.Get("wasm.#(config.rules)")
	i.isForWholeGateway = isForWholeGateway(spec)
	i.isCopy = !i.isLabelled() && (!i.isForWholeGateway || wasm.Get("rootID").Exists()) // No earlier release wrote either.
	i.policy, i.fromPod = wasm.Get("config").Raw, texts(wasm.Get("env.hostKeys"))
	i.module, i.pullSecret = wasm.Get("code.*.url").Str, wasm.Get("code.image.pullSecretRef.name").Str
}

func (i *install) readRoutes(objects []extension) {
	for _, object := range objects {
		isPart := object.Labels[render.InstallLabel] == i.Labels[render.InstallLabel] && slices.Contains([]string{i.Name + "-routes", i.Name + ".routes"}, object.Name)
		if !isPart || object.Namespace != i.Namespace || kind(object.Kind) != envoyFilter {
			continue
		}
		for _, patch := range gjson.GetBytes(object.Spec, "configPatches").Array() {
			i.routes = append(i.routes, route{
				patch.Get("match.routeConfiguration.vhost.route.name").Str, patch.Get("patch.value.metadata.filter_metadata.weir.config").Str,
			})
		}
	}
}

func texts(list gjson.Result) (items []string) {
	for _, item := range list.Array() {
		items = append(items, item.Str)
	}
	return items
}

// deleteCommand names the kind, since another kind's objects may have the same label.
func (i *install) deleteCommand() string {
	return fmt.Sprintf("kubectl -n %s delete %s %s", i.Namespace, strings.ToLower(string(i.kind)), i.Name)
}

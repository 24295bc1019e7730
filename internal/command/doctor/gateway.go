package doctor

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"sigs.k8s.io/yaml"

	"weir/internal/command/kube"
	"weir/internal/render"
)

// istiod makes the Deployment of a Gateway API gateway. It keeps only what the Gateway itself asks for.

type gatewaySpec struct {
	GatewayClassName string
	Infrastructure   struct {
		Labels        kube.Labels
		ParametersRef *kube.Reference
	}
}

type classSpec struct {
	ControllerName string
	ParametersRef  kube.Reference
}

// roleOf returns "" for the Gateway of another implementation.
func (c *cluster) roleOf(g kube.Object[gatewaySpec]) role {
	controller := map[string]string{"istio": "istio.io/gateway-controller", "istio-waypoint": "istio.io/mesh-controller"}[g.Spec.GatewayClassName]
	if class := named(c.classes, "", g.Spec.GatewayClassName); class != nil {
		controller = class.Spec.ControllerName
	}
	switch {
	case controller == "istio.io/mesh-controller":
		return waypoint
	case controller == "istio.io/gateway-controller" || controller == "istio.io/unmanaged-gateway":
		return gateway
	case strings.HasPrefix(controller, envoyGatewayController):
		return envoyGateway
	}
	return ""
}

// futureProxy returns the labels and variables that a Gateway's next Deployment will have.
func (c *cluster) futureProxy(g kube.Object[gatewaySpec], role role) *proxy {
	labels := g.Spec.Infrastructure.Labels
	if labels == nil {
		labels = g.Labels
	}
	p := &proxy{role: role, gateway: kube.Reference{Namespace: g.Namespace, Name: g.Name}}
	p.Name, p.Namespace, p.Labels = g.Name, g.Namespace, kube.Labels{render.GatewayLabel: g.Name}
	maps.Copy(p.Labels, labels)
	if role == envoyGateway {
		return p
	}
	for _, overlay := range c.overlays(g) {
		var deployment kube.Object[kube.DeploymentSpec]
		_ = yaml.Unmarshal([]byte(overlay["deployment"]), &deployment) // checkOverlay reports one that is broken.
		maps.Copy(p.Labels, deployment.Spec.Template.Labels)
		for _, container := range deployment.Spec.Template.Spec.Containers {
			if container.Name != proxyContainer {
				continue
			}
			p.container.Env = append(p.container.Env, container.Env...)
			if container.EnvFrom != nil { // Its items have no key to merge them by.
				p.container.EnvFrom = container.EnvFrom
			}
		}
	}
	return p
}

const classDefaultsLabel = "gateway.istio.io/defaults-for-class"

func (c *cluster) listClassDefaults() []kube.ConfigMap {
	defaults, _ := list[kube.ConfigMap](c, "api/v1/namespaces/"+c.rootNamespace+"/configmaps", url.Values{"labelSelector": {classDefaultsLabel}})
	return defaults
}

// overlays returns the data of the ConfigMaps that istiod merges into a Gateway's objects: its class's, and its own.
func (c *cluster) overlays(g kube.Object[gatewaySpec]) (overlays []map[string]string) {
	for _, configMap := range c.classDefaults() {
		if configMap.Labels[classDefaultsLabel] == g.Spec.GatewayClassName {
			overlays = append(overlays, configMap.Data)
		}
	}
	if own := g.Spec.Infrastructure.ParametersRef; own != nil {
		overlays = append(overlays, c.source(configMap, g.Namespace, own.Name).data)
	}
	return overlays
}

// owner returns the Gateway for which istiod makes the proxy's Deployment, or nil.
func (c *cluster) owner(p *proxy) *kube.Object[gatewaySpec] {
	isOwned := func(deployment kube.Object[kube.DeploymentSpec]) bool {
		return deployment.Namespace == p.Namespace && slices.ContainsFunc(deployment.OwnerReferences, func(owner kube.Reference) bool {
			return owner.Kind == "Gateway" && owner.Name == p.gateway.Name
		})
	}
	if p.role == envoyGateway || !slices.ContainsFunc(c.deployments, isOwned) {
		return nil
	}
	return named(c.gateways, p.Namespace, p.gateway.Name)
}

func (e *exam) checkLastingLabels(p *proxy) {
	g := e.owner(p)
	if g == nil {
		return
	}
	lasting, lost := e.futureProxy(*g, p.role).Labels, kube.Labels{}
	for name, value := range e.install.attachment.labels() {
		isIstiods := strings.Contains(name, "istio.io/") || strings.HasPrefix(name, "gateway.networking.k8s.io/")
		if lasting[name] != value && !isIstiods {
			lost[name] = value
		}
	}
	if len(lost) > 0 {
		e.find(Selector, fmt.Sprintf("selects %s by %s, which it loses when istiod makes its Deployment again", p, lost),
			fmt.Sprintf("render with %s, or add the label to spec.infrastructure.labels of the Gateway %s", p.flags(), g.Path()))
	}
}

// overlayKeys are all that istiod allows in the ConfigMap of a Gateway's parametersRef.
var overlayKeys = []string{"deployment", "horizontalPodAutoscaler", "podDisruptionBudget", "service", "serviceAccount"}

// checkOverlay looks for a parametersRef at which istiod gives up, so that no variable reaches the pods.
func (e *exam) checkOverlay(g kube.Object[gatewaySpec]) {
	own := g.Spec.Infrastructure.ParametersRef
	if own == nil {
		return
	}
	overlay, path := e.source(configMap, g.Namespace, own.Name), g.Namespace+"/"+own.Name
	problem := fmt.Sprintf("runs in the Gateway %s, whose Deployment istiod neither makes nor updates, since its parametersRef ", g.Path())
	if overlay.isMissing {
		e.find(Variable, problem+"names nothing", "create the ConfigMap "+path)
	}
	for _, key := range slices.Sorted(maps.Keys(overlay.data)) {
		if !slices.Contains(overlayKeys, key) {
			e.find(Variable, problem+"has the key "+key,
				fmt.Sprintf("remove the key %s from the ConfigMap %s, or rename it to one of %s", key, path, strings.Join(overlayKeys, ", ")))
		} else if yaml.Unmarshal([]byte(overlay.data[key]), new(kube.Object[kube.DeploymentSpec])) != nil {
			e.find(Variable, problem+"has a patch that cannot be read", fmt.Sprintf("correct the YAML in the key %s of the ConfigMap %s", key, path))
		}
	}
}

package doctor

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"weir/internal/command/kube"
	"weir/internal/render"
)

// A role is what a proxy does in the mesh.
type role string

const (
	gateway      role = "gateway"
	waypoint     role = "waypoint"
	sidecar      role = "sidecar"
	envoyGateway role = "proxy of Envoy Gateway"
)

const (
	proxyContainer         = "istio-proxy"
	managedLabel           = "gateway.istio.io/managed"
	waypointManager        = "istio.io-mesh-controller"
	owningGatewayLabel     = "gateway.envoyproxy.io/owning-gateway-name"
	owningNamespaceLabel   = "gateway.envoyproxy.io/owning-gateway-namespace"
	envoyGatewayController = "gateway.envoyproxy.io/"
)

// A proxy stands for all the pods of a namespace that have the same labels and the same proxy.
type proxy struct {
	kube.Meta // of the first
	role      role
	container kube.Container
	// pods is 0 for the proxy that a Deployment or a Gateway would have.
	pods int
	// gateway has no name unless the proxy is a Gateway's.
	gateway kube.Reference
}

func (p *proxy) String() string { return fmt.Sprintf("the %s %s", p.role, p.Path()) }

func (c *cluster) findProxies() (proxies []*proxy) {
	alike := map[string]*proxy{}
	for _, pod := range c.unmerge(c.pods) {
		p := c.proxyOf(pod)
		if p == nil {
			continue
		}
		container, _ := json.Marshal(p.container) // It was read from JSON.
		key := fmt.Sprint(p.Namespace, " ", p.Labels, " ", string(container))
		if alike[key] == nil {
			alike[key], proxies = p, append(proxies, p)
		}
		alike[key].pods++
	}
	for _, pod := range c.unmerge(c.templates()) {
		hasPod := func(p *proxy) bool { return p.Namespace == pod.Namespace && pod.Labels.Select(p.Labels) }
		if p := c.proxyOf(pod); p != nil && !slices.ContainsFunc(proxies, hasPod) {
			proxies = append(proxies, p)
		}
	}
	for _, g := range c.gateways {
		hasPod := func(p *proxy) bool { return p.gateway.Namespace == g.Namespace && p.gateway.Name == g.Name }
		if role := c.roleOf(g); role != "" && !slices.ContainsFunc(proxies, hasPod) {
			proxies = append(proxies, c.futureProxy(g, role))
		}
	}
	return proxies
}

// proxyOf returns nil for a pod that has none.
func (c *cluster) proxyOf(pod kube.Object[kube.PodSpec]) *proxy {
	containers := slices.Concat(pod.Spec.Containers, pod.Spec.InitContainers)
	p := &proxy{Meta: pod.Meta, role: gateway, gateway: kube.Reference{Namespace: pod.Namespace, Name: pod.Labels[render.GatewayLabel]}}
	name := proxyContainer
	if owner := pod.Labels[owningGatewayLabel]; owner != "" {
		name, p.role, p.gateway = "envoy", envoyGateway, kube.Reference{Namespace: pod.Labels[owningNamespaceLabel], Name: owner}
	}
	i := slices.IndexFunc(containers, func(container kube.Container) bool { return container.Name == name })
	if i < 0 {
		return nil
	}
	p.container = containers[i]
	g := named(c.gateways, p.gateway.Namespace, p.gateway.Name)
	switch args := p.container.Args; {
	case slices.Contains(args, "ztunnel"):
		return nil
	case slices.Contains(args, "waypoint") || pod.Labels[managedLabel] == waypointManager || g != nil && c.roleOf(*g) == waypoint:
		p.role = waypoint
	case p.gateway.Name != "" || slices.Contains(args, "router"):
	case slices.Contains(args, "sidecar") || len(containers) > 1 || pod.Annotations["sidecar.istio.io/status"] != "" && pod.Labels["istio"] == "":
		p.role = sidecar
	}
	return p
}

// An attachment is the fields with which an Istio or Envoy Gateway policy says whom it is for.
type attachment struct {
	Selector         struct{ MatchLabels kube.Labels }
	WorkloadSelector struct{ Labels kube.Labels }
	TargetRef        *kube.Reference
	TargetRefs       []kube.Reference
}

func (a attachment) labels() kube.Labels {
	if a.WorkloadSelector.Labels != nil {
		return a.WorkloadSelector.Labels
	}
	return a.Selector.MatchLabels
}

func (a attachment) targets() []kube.Reference {
	if a.TargetRef != nil {
		return append(slices.Clone(a.TargetRefs), *a.TargetRef)
	}
	return a.TargetRefs
}

// attaches reports whether the control plane gives the proxy an object in that namespace.
func (c *cluster) attaches(a attachment, namespace string, p *proxy) bool {
	if len(a.targets()) == 0 {
		return p.role != waypoint && p.role != envoyGateway && c.selects(a.labels(), namespace, p.Meta)
	}
	return slices.ContainsFunc(a.targets(), func(target kube.Reference) bool {
		switch target.Kind {
		case "Gateway":
			return namespace == p.gateway.Namespace && target.Name == p.gateway.Name
		case "GatewayClass":
			return p.role == waypoint && namespace == c.rootNamespace
		case "Service", "ServiceEntry":
			return p.role == waypoint && namespace == p.Namespace
		}
		return false
	})
}

func (c *cluster) selects(labels kube.Labels, namespace string, pod kube.Meta) bool {
	return (namespace == pod.Namespace || namespace == c.rootNamespace) && labels.Select(pod.Labels)
}

func (c *cluster) reaches(i *install, p *proxy) bool {
	isAttached := c.attaches(i.attachment, i.Namespace, p) || p.role == envoyGateway && acceptanceOf(i.status, p.gateway).isAttached()
	return isAttached && i.isFor(p.role)
}

// isFor reports whether the install was rendered for that kind of proxy.
func (i *install) isFor(r role) bool {
	return i.isSidecar == (r == sidecar) && (i.kind == extensionPolicy) == (r == envoyGateway)
}

func (c *cluster) reachedBy(i *install) []*proxy {
	return slices.DeleteFunc(slices.Clone(c.proxies), func(p *proxy) bool { return !c.reaches(i, p) })
}

// flags returns what tells weir render to select the proxy.
func (p *proxy) flags() string {
	if p.gateway.Name != "" {
		return fmt.Sprintf("--gateway %s --namespace %s", p.gateway.Name, p.gateway.Namespace)
	}
	label := "istio"
	if p.role == sidecar || p.Labels[label] == "" {
		label = "app"
	}
	flags := fmt.Sprintf("--namespace %s --selector %s=%s", p.Namespace, label, cmp.Or(p.Labels[label], "NAME"))
	if p.role == sidecar {
		return "--sidecar " + flags
	}
	return flags
}

// joinSome lists the first few of some alternatives.
func joinSome(items []string, separator string) string {
	const most = 5
	items = slices.Compact(slices.Sorted(slices.Values(items)))
	if len(items) > most {
		items = append(items[:most], fmt.Sprintf("%d more", len(items)-most))
	}
	return strings.Join(items, separator)
}

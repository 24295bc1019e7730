package doctor

import (
	"fmt"
	"maps"
	"slices"

	"github.com/tidwall/gjson"

	"weir/internal/command/kube"
)

// Envoy Gateway runs one extension policy on each route. A policy's status says which Gateways it belongs to, however it names its targets.

const (
	owningClassLabel = "gateway.envoyproxy.io/owning-gatewayclass"
	copyEntry        = "copy Weir's wasm entry into %s"
)

// An acceptance is the condition Accepted of a policy, for one Gateway. It is zero if there is none.
type acceptance struct {
	reason, message string
	generation      int64
}

// The reasons of an acceptance. An invalid policy keeps its place, though it may run nothing.
const (
	accepted = "Accepted"
	invalid  = "Invalid"
)

func acceptanceOf(status kube.Status, gateway kube.Reference) acceptance {
	for _, ancestor := range status.Ancestors {
		if ancestor.AncestorRef.Namespace != gateway.Namespace || ancestor.AncestorRef.Name != gateway.Name {
			continue
		}
		for _, condition := range ancestor.Conditions {
			if condition.Type == accepted {
				return acceptance{condition.Reason, condition.Message, condition.ObservedGeneration}
			}
		}
	}
	return acceptance{}
}

func (a acceptance) isAttached() bool { return a.reason == accepted || a.reason == invalid }

// isForWholeGateway is false for the policy of a route or a listener.
func isForWholeGateway(spec gjson.Result) bool {
	targets := slices.Concat(spec.Get("targetRef").Array(), spec.Get("targetRefs").Array(), spec.Get("targetSelectors").Array())
	return slices.ContainsFunc(targets, func(target gjson.Result) bool {
		return target.Get("kind").Str == "Gateway" && !target.Get("sectionName").Exists()
	})
}

// checkExtensionPolicies finds what keeps Envoy Gateway from running the install on all of a Gateway's routes.
func (e *exam) checkExtensionPolicies(p *proxy) {
	isIgnored := false
	for _, other := range e.extensions {
		if kind(other.Kind) != extensionPolicy || other.Path() == e.install.Path() || !e.install.isForWholeGateway ||
			!acceptanceOf(other.Status, p.gateway).isAttached() {
			continue
		}
		spec, weirs := gjson.ParseBytes(other.Spec), findInstalls([]extension{other})
		switch {
		case isForWholeGateway(spec):
			isIgnored = true
			fix := fmt.Sprintf(copyEntry+", and run:\n%s", other.Path(), e.install.deleteCommand())
			if len(weirs) > 0 {
				fix = e.install.deleteEither(weirs[0])
			}
			e.find(Overlap, fmt.Sprintf("is ignored, since a Gateway takes one extension policy, and %s has %s", p.gateway.Name, other.Path()), fix)
		case len(weirs) > 0:
		case spec.Get("wasm.0").Exists() || !spec.Get("mergeType").Exists():
			e.find(Route, "is off on the routes of the EnvoyExtensionPolicy "+other.Path(),
				fmt.Sprintf(copyEntry+"; from Envoy Gateway 1.9, a route's policy with no wasm list can set mergeType instead", other.Path()))
		}
	}
	if !isIgnored {
		e.checkAcceptance(p)
	}
}

func (e *exam) checkAcceptance(p *proxy) {
	i := e.install
	switch a := acceptanceOf(i.status, p.gateway); {
	case i.Generation == 0: // It is a manifest.
	case a.generation != i.Generation:
		e.note("is not checked for its image, since Envoy Gateway has not reported on it yet")
	case a.reason == accepted:
	case i.pullSecret != "" && e.source(secret, i.Namespace, i.pullSecret).isMissing: // It is a finding already.
	default:
		e.find(Accepted, fmt.Sprintf("is not accepted by Envoy Gateway, which says %q", a.message),
			"mend that. If the registry was down, restart Envoy Gateway's controller, which otherwise waits for a route or another object to change")
	}
}

type envoyProxySpec struct {
	FilterOrder []filterPosition
}

type filterPosition struct{ Name, Before string }

// wasmFirst returns the proxy's EnvoyProxy if that runs Wasm filters before tokens are verified, or else nil.
func (c *cluster) wasmFirst(p *proxy) *kube.Object[envoyProxySpec] {
	g := named(c.gateways, p.gateway.Namespace, p.gateway.Name)
	if g == nil {
		return nil
	}
	var settings *kube.Object[envoyProxySpec]
	if own := g.Spec.Infrastructure.ParametersRef; own != nil {
		settings = named(c.envoyProxies(), g.Namespace, own.Name)
	} else if class := named(c.classes, "", g.Spec.GatewayClassName); class != nil {
		settings = named(c.envoyProxies(), class.Spec.ParametersRef.Namespace, class.Spec.ParametersRef.Name)
	}
	if settings == nil || !slices.Contains(settings.Spec.FilterOrder, filterPosition{"envoy.filters.http.wasm", "envoy.filters.http.jwt_authn"}) {
		return nil
	}
	return settings
}

// unmerge lists a pod that serves a whole class, under mergeGateways, once for each Gateway of the class.
func (c *cluster) unmerge(pods []kube.Object[kube.PodSpec]) (unmerged []kube.Object[kube.PodSpec]) {
	for _, pod := range pods {
		class := pod.Labels[owningClassLabel]
		if class == "" {
			unmerged = append(unmerged, pod)
			continue
		}
		for _, g := range c.gateways {
			if g.Spec.GatewayClassName == class {
				pod.Labels = maps.Clone(pod.Labels)
				pod.Labels[owningGatewayLabel], pod.Labels[owningNamespaceLabel] = g.Name, g.Namespace
				unmerged = append(unmerged, pod)
			}
		}
	}
	return unmerged
}

package doctor

import (
	"fmt"
	"slices"

	"weir/internal/command/kube"
)

func (e *exam) checkSelector(reached []*proxy) {
	if len(reached) > 0 {
		if !slices.ContainsFunc(reached, func(p *proxy) bool { return p.pods > 0 }) {
			e.note("reaches no pod yet, since %s has none", reached[0])
		}
		return
	}
	i, labels := e.install, e.install.attachment.labels()
	for _, p := range e.proxies {
		switch isAttached := e.attaches(i.attachment, i.Namespace, p); {
		case isAttached && p.role == envoyGateway:
			e.find(Selector, "names a Gateway of Envoy Gateway, which reads nothing of Istio's", "use weir render envoy-gateway")
		case isAttached && i.kind == extensionPolicy:
			e.find(Selector, "names a Gateway of Istio, which reads nothing of Envoy Gateway's", "use weir render istio with "+p.flags())
		case isAttached || len(labels) > 0 && p.role == waypoint && e.selects(labels, i.Namespace, p.Meta):
			e.find(Selector, fmt.Sprintf("selects %s, but was not rendered for a %s", p, p.role), "render with "+p.flags())
		default:
			continue
		}
		return
	}
	if targets := i.attachment.targets(); len(targets) > 0 {
		e.findMissingTarget(targets[0])
		return
	}
	for _, pod := range e.pods {
		if e.selects(labels, i.Namespace, pod.Meta) {
			e.find(Selector, fmt.Sprintf("selects the pod %s, which has no Istio proxy", pod.Path()),
				"turn on sidecar injection and restart the pod; in ambient mode, give it a waypoint, and render with --gateway")
			return
		}
	}
	e.find(Selector, fmt.Sprintf("selects no pod: none in %s has the labels %s", e.scopeOf(i), labels), e.suggestProxies())
}

func (e *exam) findMissingTarget(target kube.Reference) {
	if target.Kind != "Gateway" {
		e.note("is for the %s %s, which is not checked", target.Kind, target.Name)
		return
	}
	problem := fmt.Sprintf("names the Gateway %s/%s, which does not exist", e.install.Namespace, target.Name)
	if g := named(e.gateways, e.install.Namespace, target.Name); g != nil {
		problem = fmt.Sprintf("names the Gateway %s, whose class %s is neither Istio's nor Envoy Gateway's", g.Path(), g.Spec.GatewayClassName)
	}
	e.find(Selector, problem, e.suggestProxies())
}

func (c *cluster) scopeOf(i *install) string {
	if i.Namespace == c.rootNamespace {
		return "any namespace"
	}
	return "the namespace " + i.Namespace
}

func (e *exam) suggestProxies() string {
	var choices []string
	for _, p := range e.proxies {
		if e.install.isFor(p.role) {
			choices = append(choices, p.flags())
		}
	}
	if len(choices) == 0 {
		return "create the proxy first, or check the kubeconfig's context: this cluster has none of that kind"
	}
	return "render with " + joinSome(choices, ", or ")
}

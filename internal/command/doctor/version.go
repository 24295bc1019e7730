package doctor

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
)

// A release is the minor version of Istio 1 or Envoy 1. It is 0 if an image's tag does not say.
type release int

func (r release) String() string { return "1." + strconv.Itoa(int(r)) }

const (
	oldestEnvoy release = 36

	oldestIstio          release = 28
	trafficExtensionFrom release = 30
	safeFirstModuleFrom  release = 30
	ownVariablesFrom     release = 31
)

var imageTag = regexp.MustCompile(`:(?:[a-z]+-)?v?1\.(\d{1,3})(?:[.-][^/]*|@.*)?$`)

func releaseOf(image string) release {
	var minor int
	if match := imageTag.FindStringSubmatch(image); match != nil {
		minor, _ = strconv.Atoi(match[1])
	}
	return release(minor)
}

// istiodOf returns the release of the proxy's control plane, or else the newest one's.
func (c *cluster) istiodOf(p *proxy) (newest release) {
	const label = "istio.io/rev"
	revision := cmp.Or(p.Annotations[label], p.Labels[label], "default")
	for _, istiod := range c.istiods {
		for _, container := range istiod.Spec.Containers[:min(1, len(istiod.Spec.Containers))] {
			if cmp.Or(istiod.Labels[label], "default") == revision {
				return releaseOf(container.Image)
			}
			newest = max(newest, releaseOf(container.Image))
		}
	}
	return newest
}

func (c *cluster) istioOf(p *proxy) release {
	return cmp.Or(releaseOf(p.container.Image), c.istiodOf(p))
}

func (e *exam) checkIstio(reached []*proxy) {
	kind, needed := e.install.kind, oldestIstio
	fix := fmt.Sprintf("upgrade Istio to %s or later", needed)
	if kind == trafficExtension {
		needed = trafficExtensionFrom
		fix = fmt.Sprintf("upgrade Istio to %s or later, or use the wasmplugin target", needed)
	}
	if !e.served[kind] {
		if kind != trafficExtension || !e.served[wasmPlugin] {
			fix = "install its control plane first, or check the kubeconfig's context"
		}
		e.find(Version, "is of a kind that this cluster does not have", fix)
	}
	if kind == extensionPolicy {
		return
	}
	if len(reached) == 0 {
		reached = []*proxy{{}}
	}
	for _, p := range reached {
		if istiod := e.istiodOf(p); istiod != 0 && istiod < needed {
			e.find(Version, fmt.Sprintf("needs Istio %s, but istiod is %s, which is too old", needed, istiod), fix)
		}
	}
}

func (e *exam) checkProxyVersion(p *proxy) {
	own := releaseOf(p.container.Image)
	switch istio := e.istioOf(p); {
	case p.role == envoyGateway && own != 0 && own < oldestEnvoy:
		e.find(Version, fmt.Sprintf("needs Envoy %s, but %s has %s, which is too old", oldestEnvoy, p, own), "upgrade Envoy Gateway to 1.6 or later")
	case p.role == envoyGateway:
	case own != 0 && own < oldestIstio:
		e.find(Version, fmt.Sprintf("needs Istio %s, but %s has %s, which is too old", oldestIstio, p, own),
			fmt.Sprintf("upgrade Istio to %s or later, and restart the pods", oldestIstio))
	case istio == 0:
		e.note("is not checked for Istio's version, which no image's tag shows")
	case istio < safeFirstModuleFrom && p.pods > 0 && !slices.ContainsFunc(e.installed, func(i *install) bool { return e.reaches(i, p) }):
		e.note("can crash a running proxy of Istio %s, if it is its first module; docs/istio.md says how to reach only new pods", istio)
	}
}

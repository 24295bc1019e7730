package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"weir/config"
	"weir/internal/command/kube"
)

type serviceSpec struct {
	Selector kube.Labels
	Ports    []servicePort
}

type servicePort struct{ Port int }

type sidecarSpec struct {
	attachment
	Egress []struct {
		Port  struct{ Number int }
		Hosts []string
	}
}

const unlimited = "so each rule follows its on_store_error, which for most lets everything pass"

func (e *exam) checkStore(p *proxy, policy compiled) {
	// An EnvoyFilter brings its own clusters, which no Sidecar hides.
	for _, host := range e.install.servers {
		if name, _, isService := strings.Cut(host, ".svc"); !isService || strings.Count(name, ".") != 1 {
			continue
		}
		at := serviceAt(host, "")
		if service := named(e.services(), at.Namespace, at.Name); service == nil {
			e.note("counts at %s, but there is no Service %s/%s", host, at.Namespace, at.Name)
		} else {
			e.checkValkeyPassword(p, *service)
		}
	}
	parts := strings.Split(policy.Store.Cluster, "|")
	if policy.Store.Type != config.WebdisStore || len(parts) != 4 {
		return
	}
	port, _ := strconv.Atoi(parts[1])
	host := parts[3]
	namespace, isVisible := e.checkService(p, host, port)
	switch {
	case !isVisible:
	case p.role == waypoint && !e.isReferenced(p, host):
		e.find(Store, fmt.Sprintf("counts through %s, for which Istio gives %s no cluster, %s", host, p, unlimited), "use the istio target, which adds its own")
	case p.role == sidecar:
		if s := e.sidecarOf(p); s != nil && !allows(*s, p.Namespace, namespace, host, port) {
			e.find(Store, fmt.Sprintf("counts through %s, which the Sidecar %s hides from %s, %s", host, s.Path(), p, unlimited),
				fmt.Sprintf("add %s/%s to egress.hosts of the Sidecar %s, and remove any ~ entry that excludes it", namespace, host, s.Path()))
		}
	}
}

// checkValkeyPassword is for the chart's Valkey, the one store whose password the cluster shows.
func (e *exam) checkValkeyPassword(p *proxy, service kube.Object[serviceSpec]) {
	selector := service.Spec.Selector
	i := slices.IndexFunc(e.pods, func(pod kube.Object[kube.PodSpec]) bool {
		return pod.Namespace == service.Namespace && selector.Select(pod.Labels)
	})
	if i < 0 || !(kube.Labels{"app.kubernetes.io/name": "weir", "app.kubernetes.io/component": "valkey"}).Select(selector) {
		return
	}
	right := e.environment(&proxy{Meta: e.pods[i].Meta, container: e.pods[i].Spec.Containers[0]}).values["REDISCLI_AUTH"]
	name := e.install.password
	switch given := e.environment(p).password(name); {
	case name == "":
		e.find(Store, fmt.Sprintf("counts in the Valkey %s without its password, %s", service.Path(), unlimited), "render with --redis-password-env REDIS_PASSWORD")
	case given != "" && right != "" && given != right:
		e.find(Store, fmt.Sprintf("counts in the Valkey %s, whose password is not the %s of %s, %s", service.Path(), name, p, unlimited),
			fmt.Sprintf("copy REDIS_PASSWORD from Valkey's Secret in %s to %s in the proxy's Secret in %s, and restart the pods", service.Namespace, name, p.Namespace))
	}
}

// checkService returns the namespace that Istio finds the host in.
func (e *exam) checkService(p *proxy, host string, port int) (namespace string, isVisible bool) {
	for _, entry := range e.serviceEntries() {
		if slices.Contains(entry.Spec.Hosts, host) {
			return entry.Namespace, true
		}
	}
	at := serviceAt(host, "")
	service := named(e.services(), at.Namespace, at.Name)
	if service == nil || !strings.Contains(host, ".svc.") || !slices.Contains(service.Spec.Ports, servicePort{port}) {
		e.find(Store, fmt.Sprintf("counts through %s:%d, but no Service has that full name and port, %s", host, port, unlimited),
			"create the Service, or give --webdis as NAME.NAMESPACE.svc.cluster.local:PORT")
		return "", false
	}
	const annotation = "networking.istio.io/exportTo"
	for to := range strings.SplitSeq(cmp.Or(service.Annotations[annotation], "*"), ",") {
		if to = strings.TrimSpace(to); to == "*" || to == p.Namespace || to == "." && service.Namespace == p.Namespace {
			return service.Namespace, true
		}
	}
	e.find(Store, fmt.Sprintf("counts through %s, which is not exported to %s, %s", host, p, unlimited),
		fmt.Sprintf("add %s to the annotation %s of the Service %s", p.Namespace, annotation, service.Path()))
	return "", false
}

// isReferenced reports whether an EnvoyFilter asks Istio to give a waypoint the host's cluster.
func (c *cluster) isReferenced(p *proxy, host string) bool {
	return slices.ContainsFunc(c.extensions, func(object extension) bool {
		return object.Namespace == p.Namespace && strings.Contains(object.Annotations["envoyfilter.istio.io/referenced-services"], host)
	})
}

// sidecarOf returns the most specific Sidecar for a proxy, or nil.
func (c *cluster) sidecarOf(p *proxy) *kube.Object[sidecarSpec] {
	var own, ofNamespace, ofMesh *kube.Object[sidecarSpec]
	for _, s := range c.sidecars() {
		switch labels := s.Spec.labels(); {
		case s.Namespace == p.Namespace && len(labels) == 0:
			ofNamespace = &s
		case s.Namespace == p.Namespace && labels.Select(p.Labels):
			own = &s
		case s.Namespace == c.rootNamespace && len(labels) == 0:
			ofMesh = &s
		}
	}
	return cmp.Or(own, ofNamespace, ofMesh)
}

// allows reports whether a Sidecar lets a proxy in the namespace from see a host in the namespace to.
func allows(s kube.Object[sidecarSpec], from, to, host string, port int) bool {
	includes := func(pattern string) bool {
		namespace, name, _ := strings.Cut(pattern, "/")
		suffix, isWild := strings.CutPrefix(name, "*")
		hasNamespace := namespace == "*" || namespace == to || namespace == "." && from == to
		return hasNamespace && (name == host || isWild && strings.HasSuffix(host, suffix))
	}
	excludes := func(pattern string) bool {
		pattern, isExclusion := strings.CutPrefix(strings.Replace(pattern, "~/", "~*/", 1), "~")
		return isExclusion && includes(pattern)
	}
	for _, listener := range s.Spec.Egress {
		if cmp.Or(listener.Port.Number, port) == port && slices.ContainsFunc(listener.Hosts, includes) && !slices.ContainsFunc(listener.Hosts, excludes) {
			return true
		}
	}
	return len(s.Spec.Egress) == 0
}

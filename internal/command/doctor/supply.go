package doctor

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"weir/internal/command/kube"
)

// The chart makes these, and the manual has people make them.
const (
	secretName  = "weir"
	overlayName = "weir-gateway"
)

// giveVariables says how a proxy gets variables for good, and leaves out the steps that have been taken.
func (e *exam) giveVariables(p *proxy, names ...string) string {
	if p.role == envoyGateway {
		return e.fillSecret(p.Namespace, secretName, names) + "name each in provider.kubernetes.envoyDeployment.container.env of the Gateway's EnvoyProxy"
	}
	deployment, next := e.deploymentOf(p)
	g := named(e.gateways, p.Namespace, p.gateway.Name)
	if g != nil {
		next = e.futureProxy(*g, p.role).container
	}
	for _, all := range next.EnvFrom {
		if all.SecretRef != nil && all.Prefix == "" {
			return cmp.Or(e.fillSecret(p.Namespace, all.SecretRef.Name, names), "wait for a rollout that has begun, or ") + "restart the pods"
		}
	}
	fill, fields := e.fillSecret(p.Namespace, secretName, names), e.install.secretFields(next)
	patch := `{"spec":{"template":{"spec":{"containers":[{"name":"istio-proxy",` + fields + `}]}}}}`
	switch {
	case g != nil:
		return fill + e.addOverlay(*g, patch, len(next.EnvFrom) > 0)
	case p.role == sidecar:
		return fill + `add to the pod's template the container {"name":"istio-proxy","image":"auto",` + fields + "}"
	}
	return fill + fmt.Sprintf("run:\nkubectl -n %s patch deployment %s -p '%s'", p.Namespace, deployment, patch)
}

// fillSecret starts a fix, and is empty if the Secret has all the keys.
func (c *cluster) fillSecret(namespace, name string, keys []string) string {
	data := c.source(secret, namespace, name).data
	absent := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return data[key] != "" })
	if len(absent) == 0 {
		return ""
	}
	return fmt.Sprintf("put %s in the Secret %s/%s, and ", strings.Join(absent, " and "), namespace, name)
}

// secretFields give a container the keys of the Secret weir as variables. It starts without the Secret too: the password's
// reference to itself then stays as it is, and Envoy takes a wrong password where it rejects a missing one.
func (i *install) secretFields(container kube.Container) string {
	// A patch replaces the whole list, so it repeats what is there.
	envFrom, _ := json.Marshal(append(slices.Clone(container.EnvFrom), kube.EnvFrom{SecretRef: &kube.Source{Name: secretName, Optional: true}})) // It was read from JSON.
	fields, password := `"envFrom":`+string(envFrom), cmp.Or(i.password, "REDIS_PASSWORD")
	if slices.ContainsFunc(container.Env, func(variable kube.Env) bool { return variable.Name == password }) {
		return fields
	}
	return fields + fmt.Sprintf(`,"env":[{"name":"%[1]s","value":"$(%[1]s)"}]`, password)
}

// addOverlay says how to have istiod patch a Gateway's Deployment. The usual ConfigMap will not do for a special patch.
func (c *cluster) addOverlay(g kube.Object[gatewaySpec], patch string, isSpecial bool) string {
	if own := g.Spec.Infrastructure.ParametersRef; own != nil {
		return fmt.Sprintf("merge %s into the key deployment of the ConfigMap %s/%s", patch, g.Namespace, own.Name)
	}
	name, commands := overlayName, "run:"
	if isSpecial {
		name += "-" + g.Name
	}
	if c.source(configMap, g.Namespace, name).isMissing {
		commands += fmt.Sprintf("\nkubectl -n %s create configmap %s --from-literal=deployment='%s'", g.Namespace, name, patch)
	}
	return commands + fmt.Sprintf("\nkubectl -n %s patch gateways.gateway.networking.k8s.io %s --type merge -p "+
		`'{"spec":{"infrastructure":{"parametersRef":{"group":"","kind":"ConfigMap","name":%q}}}}'`, g.Namespace, g.Name, name)
}

// deploymentOf returns the name of the proxy's Deployment, and the container that its next pod starts from.
func (c *cluster) deploymentOf(p *proxy) (name string, next kube.Container) {
	for _, template := range c.templates() {
		if template.Namespace == p.Namespace && template.Labels.Select(p.Labels) {
			if future := c.proxyOf(template); future != nil {
				next = future.container
			}
			return template.Name, next
		}
	}
	return "NAME", p.container
}

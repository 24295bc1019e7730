package kube

import (
	"fmt"
	"strings"
	"testing"
)

const (
	onEnvoyGateway = "envoy-gateway" + plain
	wholeGateway   = "kind: Gateway, name: eg"
	oneRoute       = "kind: HTTPRoute, name: own"

	lua       = `lua: [{type: Inline, inline: ""}]`
	otherWasm = `wasm: [{code: {type: Image, image: {url: registry.example.com/other}}}]`
	weirsWasm = `wasm: [{rootID: weir_fail_open, code: {type: Image, image: {url: registry.example.com/weir}}, config: {rules: [{name: api, limit: 1/1s}]}}]`
)

// report writes the status that Envoy Gateway 1.9 gives a policy of the Gateway eg.
func (c *cluster) report(t *testing.T, policy, reason, message string) {
	t.Helper()
	status := "False"
	if reason == "Accepted" {
		status = "True"
	}
	c.run(t, fmt.Sprintf(`kubectl patch envoyextensionpolicy %s --subresource status --type merge -p '{"status": {"ancestors": [{
		"ancestorRef": {"group": "gateway.networking.k8s.io", "kind": "Gateway", "namespace": "default", "name": "eg"},
		"controllerName": "gateway.envoyproxy.io/gatewayclass-controller",
		"conditions": [{"type": "Accepted", "status": %q, "reason": %q, "message": %q, "observedGeneration": 1, "lastTransitionTime": "2026-01-01T00:00:00Z"}]}]}}'`,
		policy, status, reason, message))
}

func TestDoctorFindsWhereAnotherExtensionPolicyTakesWeirsPlace(t *testing.T) {
	const isOff, isIgnored = "route: EnvoyExtensionPolicy default/weir is off on the routes of", "overlap: EnvoyExtensionPolicy default/weir is ignored"
	for name, other := range map[string]struct{ target, fields, reason, finding string }{
		"the Gateway's":               {wholeGateway, lua, "Accepted", isIgnored},
		"the Gateway's, invalid":      {wholeGateway, lua, "Invalid", isIgnored},
		"the Gateway's, with a copy":  {wholeGateway, weirsWasm, "Accepted", "keep the copy of Weir in default/own, and run:\n    kubectl -n default delete envoyextensionpolicy weir\n"},
		"the Gateway's, but newer":    {wholeGateway, lua, "Conflicted", ""},
		"a listener's":                {wholeGateway + ", sectionName: http", lua, "Accepted", isOff},
		"a route's":                   {oneRoute, lua, "Accepted", isOff},
		"a route's, merged":           {oneRoute, lua + ", mergeType: StrategicMerge", "Accepted", ""},
		"a route's, merged with Wasm": {oneRoute, otherWasm + ", mergeType: StrategicMerge", "Accepted", isOff},
		"a route's, with a copy":      {oneRoute, weirsWasm, "Accepted", ""},
	} {
		t.Run(name, func(t *testing.T) {
			c := borrow(t)
			c.add(t, fmt.Sprintf("---\n{apiVersion: gateway.envoyproxy.io/v1alpha1, kind: EnvoyExtensionPolicy, metadata: {name: own}, "+
				"spec: {targetRefs: [{group: gateway.networking.k8s.io, %s}], %s}}", other.target, other.fields))
			c.report(t, "own", other.reason, "")
			for _, line := range []string{render(onEnvoyGateway) + " | weir doctor -", apply(onEnvoyGateway) + " && weir doctor"} {
				if other.finding != "" {
					c.want(t, line, 1, other.finding, "\n1 finding\n")
				} else if said := c.run(t, line); strings.Contains(said, "earlier release") || strings.Contains(said, "0 pods") {
					t.Errorf("$ %s\n%s", line, said)
				}
			}
		})
	}
}

func TestDoctorReadsWhetherEnvoyGatewayHasAcceptedWeir(t *testing.T) {
	const failedPull = "Wasm: could not fetch Wasm OCI image: could not fetch manifest"
	c := borrow(t)
	c.want(t, apply(onEnvoyGateway)+" && weir doctor", 0, "has not reported on it yet")
	c.report(t, "weir", "Accepted", "Policy has been accepted.")
	c.want(t, "weir doctor", 0, "reaches 1 pod\n0 findings\n")
	c.report(t, "weir", "Invalid", failedPull)
	c.want(t, "weir doctor", 1, "\naccepted: ", failedPull, "restart Envoy Gateway's controller", "\n1 finding\n")
	c.want(t, apply(onEnvoyGateway+" --failure-policy closed")+" && weir doctor", 0, "has not reported on it yet")
}

func TestDoctorFindsClaimsThatAnEnvoyProxyHidesFromWeir(t *testing.T) {
	const name = `kubectl patch gateways.gateway.networking.k8s.io eg --type merge -p '{"spec":{"infrastructure":%s}}'`
	c := borrow(t)
	t.Cleanup(func() { c.run(t, fmt.Sprintf(name, "null")+" && kubectl delete envoyproxy weir-first") })
	c.run(t, apply("envoy-gateway"+withClaims+" --jwt-provider example --first")+" && weir doctor")
	c.run(t, fmt.Sprintf(name, `{"parametersRef":{"group":"gateway.envoyproxy.io","kind":"EnvoyProxy","name":"weir-first"}}`))
	c.want(t, "weir doctor", 1, "\nclaims: ", "filterOrder of the EnvoyProxy default/weir-first")
}

func TestDoctorFindsThePodsOfMergedGateways(t *testing.T) {
	c := borrow(t)
	c.add(t, `---
{apiVersion: v1, kind: Pod, metadata: {name: merged, namespace: envoy-gateway-system, labels: {gateway.envoyproxy.io/owning-gatewayclass: eg}},
 spec: {containers: [{name: envoy, image: "envoyproxy/envoy:distroless-v1.39.1"}]}}`, `---
{apiVersion: gateway.networking.k8s.io/v1, kind: Gateway, metadata: {name: second}, spec: {gatewayClassName: eg, listeners: [{name: http, port: 81, protocol: HTTP}]}}`)
	c.want(t, render(onEnvoyGateway+" --gateway second")+" | weir doctor -", 0, "reaches 1 pod\n")
}

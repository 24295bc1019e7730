package kube

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"weir/internal/testbed/testserver"
)

const (
	plain      = " testdata/plain.yaml"
	withClaims = " deploy/istio/policy.json"
	onEdge     = " --gateway edge --namespace ingress"
	onSidecar  = " --sidecar --namespace shop --selector app=api"
	onWaypoint = " --gateway waypoint --namespace shop"
	toRedis    = " --redis redis.weir.svc.cluster.local:6379 --redis-password-env REDIS_PASSWORD"
	toWebdis   = " --webdis webdis.weir.svc.cluster.local:7379"
)

func route(name string) string { return " --route " + name + "=deploy/istio/export-route.json" }

func TestDoctorFindsNothingInASoundInstall(t *testing.T) {
	c := borrow(t)
	c.add(t, secret("istio-system", "REDIS_PASSWORD: sesame, WEIR_SECRET: pepper"))
	for _, arguments := range []string{
		"istio" + withClaims + toRedis + route("export") + route("report.pdf") + route("v2-search"),
		"wasmplugin testdata/variable.yaml --name paid --env PAID_LIMIT=5/m --pull-secret registry-login",
		"trafficextension" + withClaims + onEdge + toWebdis + route("upload") + route("ingress.site.1"),
		"wasmplugin" + withClaims + onSidecar + toWebdis,
		"istio" + plain + onWaypoint,
		"envoy-gateway" + withClaims + " --jwt-provider example",
	} {
		c.run(t, apply(arguments))
	}
	const versions = "kubectl get istio-io,pods,deployments,secrets,configmaps -A -o jsonpath='{.items[*].metadata.resourceVersion}'"
	before := c.run(t, versions)
	c.want(t, "weir doctor", 0, "EnvoyFilter istio-system/weir reaches 2 pods\n", "EnvoyFilter shop/weir.gateway.waypoint reaches 1 pod\n",
		"EnvoyExtensionPolicy default/weir reaches 1 pod\n", "\n0 findings\n")
	c.want(t, "weir doctor --context reader", 0, "you may not read the Secret istio-system/weir")
	c.want(t, "kubectl get istio-io -A -o yaml | weir doctor -", 0, "WasmPlugin shop/weir.sidecar.app.api reaches 1 pod")
	if c.run(t, versions) != before {
		t.Error("an object has changed")
	}
}

// add applies objects until the test ends.
func (c *cluster) add(t *testing.T, objects ...string) {
	t.Helper()
	input := " -f - <<'END'\n" + strings.Join(objects, "\n---\n") + "\nEND"
	c.run(t, "kubectl apply"+input)
	t.Cleanup(func() { c.run(t, "kubectl delete --ignore-not-found --wait=false"+input) })
}

func secret(namespace, data string) string {
	return fmt.Sprintf("---\n{apiVersion: v1, kind: Secret, metadata: {name: weir, namespace: %s}, stringData: {%s}}", namespace, data)
}

func gatewayPod(namespace, labels, version, more string) string {
	return fmt.Sprintf("---\n{apiVersion: v1, kind: Pod, metadata: {name: extra, namespace: %s, labels: {%s}}, "+
		`spec: {containers: [{name: istio-proxy, image: "istio/proxyv2:%s", args: [proxy, router], %s}]}}`, namespace, labels, version, more)
}

func istiod(version string) string {
	return `---
{apiVersion: v1, kind: Pod, metadata: {name: istiod-old, namespace: istio-system, labels: {app: istiod, istio.io/rev: old}},
 spec: {containers: [{name: discovery, image: "istio/pilot:` + version + `"}]}}`
}

func sidecar(namespace, spec string) string {
	return fmt.Sprintf("---\n{apiVersion: networking.istio.io/v1, kind: Sidecar, metadata: {name: default, namespace: %s}, spec: {%s}}", namespace, spec)
}

// withOverlay returns the Gateway spare, and the ConfigMap that its parametersRef names.
func withOverlay(data string) string {
	return `---
{apiVersion: v1, kind: ConfigMap, metadata: {name: spare, namespace: shop}, data: {` + data + `}}
---
{apiVersion: gateway.networking.k8s.io/v1, kind: Gateway, metadata: {name: spare, namespace: shop}, spec: {gatewayClassName: istio,
 listeners: [{name: http, port: 80, protocol: HTTP}], infrastructure: {parametersRef: {group: "", kind: ConfigMap, name: spare}}}}`
}

const (
	onSpare     = " --gateway spare --namespace shop"
	onSparePods = "gateway.networking.k8s.io/gateway-name: spare"
	readsSecret = "spec: {template: {spec: {containers: [{name: istio-proxy, envFrom: [{secretRef: {name: weir}}]}]}}}"

	onExtra    = " --namespace ingress --selector app=extra"
	onEdgePods = "gateway.networking.k8s.io/gateway-name: edge"
)

// Each fault gives one finding, which has the check's name and the text.
var faults = map[string]struct {
	objects     []string
	installed   string // another install's arguments
	arguments   string
	check, text string
}{
	"Helm's gateway": {
		objects:   []string{gatewayPod("ingress", "istio: ingress", "1.31.0", "")},
		arguments: "istio" + plain + " --namespace ingress", check: "selector", text: "--gateway edge --namespace ingress, or --gateway waypoint --namespace shop, or --namespace ingress --selector istio=ingress",
	},
	"a Gateway in another namespace": {arguments: "istio" + plain + " --gateway edge", check: "selector", text: "istio-system/edge, which does not exist"},
	"a waypoint by its labels": {
		arguments: "wasmplugin" + plain + " --namespace shop --selector gateway.networking.k8s.io/gateway-name=waypoint", check: "selector", text: "render with" + onWaypoint,
	},
	"a sidecar as a gateway":  {arguments: "istio" + plain + " --namespace shop --selector app=api", check: "selector", text: "render with" + onSidecar},
	"a pod without a sidecar": {arguments: "istio" + plain + " --sidecar --namespace shop --selector app=cart", check: "selector", text: "has no Istio proxy"},
	"another kind of Gateway": {arguments: "istio" + plain + " --gateway eg --namespace default", check: "selector", text: "use weir render envoy-gateway"},
	"a label that istiod will drop": {
		objects:   []string{gatewayPod("ingress", onEdgePods+", weir: enabled", "1.31.0", "")},
		arguments: "istio" + plain + " --selector weir=enabled", check: "selector", text: "spec.infrastructure.labels",
	},

	"a route's name":          {arguments: "istio" + plain + route("exprot"), check: "route", text: "one of export, report.pdf, v2-search"},
	"a match that has a name": {arguments: "wasmplugin" + plain + route("report"), check: "route", text: "each of report.pdf"},
	"another gateway's route": {arguments: "istio" + plain + onEdge + route("export"), check: "route", text: "one of ingress.site.1, upload"},
	"a waypoint's route":      {arguments: "istio" + plain + onWaypoint + " --route export=testdata/plain.yaml", check: "route", text: "no named route of a waypoint"},

	"the root namespace and the pod's": {
		objects: []string{gatewayPod("ingress", "istio: ingressgateway", "1.31.0", "")}, installed: "istio" + plain,
		arguments: "istio" + plain + " --namespace ingress", check: "overlap", text: "kubectl -n istio-system delete envoyfilter weir",
	},
	"wasmplugin after istio": {installed: "istio" + plain, arguments: "wasmplugin" + plain, check: "overlap", text: "a second Weir"},
	"one rule under two names": {
		installed: "istio" + plain + onEdge, arguments: "istio" + plain + onEdge + " --name other", check: "overlap", text: "both count under the rule api",
	},

	"a variable": {arguments: "istio testdata/variable.yaml", check: "variable", text: "kubectl -n istio-system patch deployment istio-ingressgateway"},
	"a variable's value": {
		objects:   []string{secret("shop", "PAID_LIMIT: hunter2")},
		arguments: "wasmplugin testdata/variable.yaml" + onSidecar, check: "policy", text: "rules[0].limit",
	},
	"Redis's password": {arguments: "istio" + plain + onSidecar + toRedis, check: "variable", text: "put REDIS_PASSWORD in the Secret shop/weir"},
	"a password and a variable": {
		arguments: "istio testdata/variable.yaml" + onSidecar + toRedis, check: "variable", text: "put REDIS_PASSWORD and PAID_LIMIT in the Secret shop/weir",
	},
	"a pod from before its Gateway had the Secret": {
		objects:   []string{secret("shop", "REDIS_PASSWORD: hunter2"), withOverlay(`deployment: "` + readsSecret + `"`), gatewayPod("shop", onSparePods, "1.31.0", "")},
		arguments: "istio" + plain + onSpare + toRedis, check: "variable", text: "fix: wait for a rollout that has begun, or restart the pods\n",
	},
	"a key that istiod refuses": {
		objects:   []string{withOverlay(`deployment.yaml: "` + readsSecret + `"`)},
		arguments: "istio" + plain + onSpare, check: "variable", text: "remove the key deployment.yaml from the ConfigMap shop/spare",
	},
	"a patch that is not YAML": {
		objects:   []string{withOverlay(`deployment: "spec: ["`)},
		arguments: "istio" + plain + onSpare, check: "variable", text: "correct the YAML in the key deployment",
	},
	"a secret that only the console has": {
		objects:   []string{secret("ingress", "WEIR_SECRET: hunter2"), gatewayPod("ingress", "app: extra", "1.31.0", "")},
		arguments: "istio testdata/hashed.yaml" + onExtra, check: "variable", text: "hashes keys without WEIR_SECRET",
	},
	"a variable of a shared VM": {
		objects:   []string{gatewayPod("ingress", "app: extra", "1.30.2", "env: [{name: PAID_LIMIT, value: 5/m}]")},
		installed: "wasmplugin" + plain + onExtra, arguments: "wasmplugin testdata/variable.yaml --name paid" + onExtra, check: "variable", text: "--pod-env PAID_LIMIT",
	},
	"a pod's Secret": {
		objects:   []string{gatewayPod("ingress", "app: extra", "1.31.0", "env: [{name: A, valueFrom: {secretKeyRef: {name: gone, key: A}}}]")},
		arguments: "istio" + plain + onExtra, check: "secret", text: "create the Secret ingress/gone",
	},
	"a pull secret": {arguments: "trafficextension" + plain + onEdge + " --pull-secret registry-login", check: "secret", text: "ingress/registry-login, which does not exist"},

	"no RequestAuthentication": {arguments: "istio" + withClaims + onWaypoint, check: "claims", text: "targetRefs name the Gateway waypoint"},
	"claims before the token":  {arguments: "istio" + withClaims + " --first", check: "claims", text: "render without --first"},
	"no JWT provider":          {arguments: "envoy-gateway" + withClaims, check: "claims", text: "--jwt-provider example"},
	"a gateway that strips the token": {
		objects: []string{`---
{apiVersion: gateway.networking.k8s.io/v1, kind: HTTPRoute, metadata: {name: api, namespace: shop},
 spec: {parentRefs: [{name: edge, namespace: ingress}], rules: [{backendRefs: [{name: api, port: 80}]}]}}`},
		arguments: "istio" + withClaims + onSidecar, check: "claims", text: "forwardOriginalToken: true in the jwtRules of the RequestAuthentication ingress/edge",
	},

	"a Sidecar": {
		objects:   []string{sidecar("shop", `egress: [{hosts: ["./*", "istio-system/*"]}]`)},
		arguments: "wasmplugin" + plain + onSidecar + toWebdis, check: "store", text: "add weir/webdis.weir.svc.cluster.local to egress.hosts of the Sidecar shop/default",
	},
	"the mesh's Sidecar, for another port": {
		objects:   []string{sidecar("istio-system", `egress: [{port: {number: 80, protocol: HTTP, name: http}, hosts: ["*/*"]}]`)},
		arguments: "trafficextension" + plain + onSidecar + toWebdis, check: "store", text: "the Sidecar istio-system/default hides",
	},
	"a Sidecar's exclusion": {
		objects:   []string{sidecar("shop", `egress: [{hosts: ["*/*", "~weir/*"]}]`)},
		arguments: "wasmplugin" + plain + onSidecar + toWebdis, check: "store", text: "remove any ~ entry",
	},
	"no Webdis":           {arguments: "wasmplugin" + plain + " --webdis webdis.weir.svc.cluster.local:80", check: "store", text: "no Service has that full name and port"},
	"Webdis and waypoint": {arguments: "wasmplugin" + plain + onWaypoint + toWebdis, check: "store", text: "use the istio target"},

	"an old proxy": {
		objects:   []string{gatewayPod("ingress", "app: extra", "1.27.3-distroless", "")},
		arguments: "istio" + plain + onExtra, check: "version", text: "has 1.27, which is too old",
	},
	"an old istiod": {
		objects:   []string{istiod("1.29.1"), gatewayPod("ingress", "app: extra, istio.io/rev: old", "1.29.1", "")},
		arguments: "trafficextension" + plain + onExtra, check: "version", text: "needs Istio 1.30, but istiod is 1.29",
	},
}

func TestDoctorFindsEachFaultBeforeAndAfterItIsApplied(t *testing.T) {
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			c := borrow(t)
			if fault.objects != nil {
				c.add(t, fault.objects...)
			}
			if fault.installed != "" {
				c.run(t, apply(fault.installed))
			}
			c.run(t, "PAID_LIMIT=1/m "+render(fault.arguments)+" > weir.yaml")
			for _, line := range []string{"weir doctor weir.yaml", "kubectl apply -f weir.yaml && weir doctor"} {
				if said := c.want(t, line, 1, "\n"+fault.check+": ", fault.text, "\n  fix: ", "\n1 finding\n"); strings.Contains(said, "hunter2") {
					t.Errorf("a Secret is quoted:\n%s", said)
				}
			}
		})
	}
}

func TestASidecarThatNamesTheStoreHidesNothing(t *testing.T) {
	c := borrow(t)
	c.add(t, sidecar("istio-system", `egress: [{hosts: ["./*"]}]`),
		sidecar("shop", `workloadSelector: {labels: {app: api}}, egress: [{hosts: ["weir/*.svc.cluster.local"]}]`))
	c.run(t, render("wasmplugin"+plain+onSidecar+toWebdis)+" | weir doctor -")
	c.run(t, render("wasmplugin"+plain+toWebdis)+" | weir doctor -")
}

// unlinkEdge undoes what gives the Gateway edge its variables.
const unlinkEdge = `kubectl -n ingress patch gateways.gateway.networking.k8s.io edge --type merge -p '{"spec":{"infrastructure":null}}' &&
	kubectl -n ingress delete configmap weir-gateway --ignore-not-found`

// pasteFix runs the commands of the first finding, which must have the text.
func (c *cluster) pasteFix(t *testing.T, text string) {
	t.Helper()
	_, commands, _ := strings.Cut(gjson.Get(c.want(t, "weir doctor --json", 1, text), "findings.0.fix").Str, "run:\n")
	c.run(t, commands)
}

// A patch replaces a container's whole envFrom, and cannot give a value to a variable that has a source.
func TestDoctorsCommandsKeepAProxysOtherVariables(t *testing.T) {
	const (
		container = "{name: istio-proxy, image: auto, envFrom: [{configMapRef: {name: tracing, optional: true}}], " +
			"env: [{name: REDIS_PASSWORD, valueFrom: {secretKeyRef: {name: weir, key: PAID_LIMIT}}}]}"
		both = `"envFrom":[{"configMapRef":{"name":"tracing","optional":true}},{"secretRef":{"name":"weir","optional":true}}]`
	)
	c := borrow(t)
	c.add(t, secret("ingress", "PAID_LIMIT: 5/m"), `---
{apiVersion: apps/v1, kind: Deployment, metadata: {name: extra, namespace: ingress},
 spec: {selector: {matchLabels: {app: extra}}, template: {metadata: {labels: {app: extra}}, spec: {containers: [`+container+`]}}}}`)
	c.run(t, "PAID_LIMIT=1/m "+apply("istio testdata/variable.yaml"+onExtra))
	c.pasteFix(t, `"run:`)
	c.want(t, "weir doctor && kubectl -n ingress get deployment extra -o jsonpath='{.spec.template.spec.containers}'", 0, both)

	c.add(t, `---
{apiVersion: v1, kind: ConfigMap, metadata: {name: defaults, namespace: istio-system, labels: {gateway.istio.io/defaults-for-class: istio}},
 data: {deployment: "spec: {template: {spec: {containers: [`+container+`]}}}"}}`)
	t.Cleanup(func() { c.run(t, unlinkEdge+" weir-gateway-edge") })
	c.run(t, "PAID_LIMIT=1/m "+apply("istio testdata/variable.yaml"+onEdge))
	c.pasteFix(t, "loses when istiod makes its Deployment again")
	c.want(t, "weir doctor && kubectl -n ingress get configmap weir-gateway-edge -o jsonpath='{.data.deployment}'", 0, both)
}

func TestDoctorIgnoresAPodThatARolloutHasReplaced(t *testing.T) {
	c := borrow(t)
	c.add(t, strings.Replace(gatewayPod("ingress", onEdgePods, "1.27.0", ""), "name: extra", "name: extra, finalizers: [example.com/draining]", 1))
	t.Cleanup(func() { c.run(t, `kubectl -n ingress patch pod extra -p '{"metadata":{"finalizers":null}}'`) })
	c.run(t, "kubectl -n ingress delete pod extra --wait=false")
	c.want(t, render("istio"+plain+onEdge)+" | weir doctor -", 0, "reaches 1 pod\n")
}

func TestDoctorsCommandsMakeAGatewaysVariablesLast(t *testing.T) {
	c := borrow(t)
	c.add(t, secret("ingress", "REDIS_PASSWORD: sesame"))
	t.Cleanup(func() { c.run(t, unlinkEdge) })
	c.run(t, apply("istio"+plain+onEdge+toRedis))
	c.pasteFix(t, "loses when istiod makes its Deployment again")
	c.run(t, "weir doctor")

	// The overlay leaves a pod without the Secret a password, though a wrong one.
	pod := gatewayPod("ingress", onEdgePods, "1.31.0", `envFrom: [{secretRef: {name: weir, optional: true}}], env: [{name: REDIS_PASSWORD, value: "$(REDIS_PASSWORD)"}]`)
	c.add(t, strings.Replace(pod, "extra", "edge-2", 1)) // It is listed first.
	c.want(t, "kubectl -n ingress get configmap weir-gateway -o yaml && weir doctor", 0, `"env":[{"name":"REDIS_PASSWORD","value":"$(REDIS_PASSWORD)"}]`)
	c.run(t, "kubectl -n ingress delete secret weir")
	c.want(t, "weir doctor", 1, "the gateway ingress/edge-2 lacks, so it cannot reach Redis\n  fix: put REDIS_PASSWORD in the Secret ingress/weir, and restart the pods\n")

	c.run(t, "kubectl -n ingress delete configmap weir-gateway")
	c.want(t, "weir doctor", 1, "create the ConfigMap ingress/weir-gateway")
}

func TestDoctorNamesAKindThatIstioLacks(t *testing.T) {
	c := borrow(t)
	c.run(t, "kubectl get crd trafficextensions.extensions.istio.io -o yaml > crd.yaml && kubectl delete -f crd.yaml")
	t.Cleanup(func() { c.run(t, "kubectl create -f crd.yaml && kubectl wait --for condition=Established -f crd.yaml") })
	c.want(t, render("trafficextension"+plain)+" | weir doctor -", 1, "upgrade Istio to 1.30 or later, or use the wasmplugin target")
}

func TestDoctorNamesTheCauseOfBadInput(t *testing.T) {
	c := borrow(t)
	for line, want := range map[string]string{
		"weir doctor":                                "The cluster has no Weir",
		"weir doctor absent.yaml":                    "absent.yaml: no such file",
		"weir doctor policies/simple.json":           "policies/simple.json: no manifest of Weir's is there",
		"echo '- [' | weir doctor -":                 "<stdin>: document 1 is not a Kubernetes object",
		"head -c 40000000 /dev/zero | weir doctor -": "want at most 32 MiB",
		"KUBECONFIG=absent weir doctor":              "no kubeconfig names a cluster",
		"weir doctor --context absent":               "absent",
		"weir doctor --context nobody":               "does not accept the kubeconfig's credentials",
		"sed s/127.0.0.1:[0-9]*/" + testserver.FreeAddr(t) + "/ kubeconfig > away && weir doctor --kubeconfig away": "cannot reach the cluster at https://127.0.0.1",
	} {
		c.want(t, line, 1, want)
	}
	c.want(t, `sed 's/$/\r/' deploy/istio/gateway-routes.yaml | iconv -t UTF-16 | weir doctor -`, 0, "reaches 2 pods")
}

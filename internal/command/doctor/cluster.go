package doctor

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"sync"

	"sigs.k8s.io/yaml"

	"weir/internal/command/kube"
	"weir/internal/render"
)

const (
	istioNetworking = "apis/networking.istio.io/v1alpha3/"
	istioExtensions = "apis/extensions.istio.io/v1alpha1/"
	gatewayAPI      = "apis/gateway.networking.k8s.io/v1/"
	envoyGatewayAPI = "apis/gateway.envoyproxy.io/v1alpha1/"
)

// extensionPaths has where each kind that can load Weir is listed.
var extensionPaths = map[kind]string{
	envoyFilter:      istioNetworking + "envoyfilters",
	wasmPlugin:       istioExtensions + "wasmplugins",
	trafficExtension: istioExtensions + "trafficextensions",
	extensionPolicy:  envoyGatewayAPI + "envoyextensionpolicies",
}

// A cluster is what the checks read. What only some need is fetched at its first use.
type cluster struct {
	ctx    context.Context
	client *kube.Client
	// err is the first failure to read. The findings mean nothing after one.
	err error

	served      map[kind]bool
	extensions  []extension
	installed   []*install
	pods        []kube.Object[kube.PodSpec]
	deployments []kube.Object[kube.DeploymentSpec]
	gateways    []kube.Object[gatewaySpec]
	classes     []kube.Object[classSpec]
	proxies     []*proxy
	// istiods has the control plane's pods, and those that its Deployments would make.
	istiods       []kube.Object[kube.PodSpec]
	rootNamespace string

	services         func() []kube.Object[serviceSpec]
	serviceEntries   func() []kube.Object[struct{ Hosts []string }]
	sidecars         func() []kube.Object[sidecarSpec]
	istioGateways    func() []kube.Object[struct{ Selector kube.Labels }]
	virtualServices  func() []kube.Object[virtualServiceSpec]
	httpRoutes       func() []kube.Object[httpRouteSpec]
	grpcRoutes       func() []kube.Object[httpRouteSpec]
	authentications  func() []kube.Object[authenticationSpec]
	securityPolicies func() []kube.Object[securityPolicySpec]
	envoyProxies     func() []kube.Object[envoyProxySpec]
	classDefaults    func() []kube.ConfigMap
	sources          map[kube.Reference]source
}

func readCluster(ctx context.Context, client *kube.Client) (*cluster, error) {
	c := &cluster{ctx: ctx, client: client, served: map[kind]bool{}, sources: map[kube.Reference]source{}}
	// Every cluster has pods, so here a 404 is an error too.
	c.pods, c.err = kube.List[kube.Object[kube.PodSpec]](ctx, client, "api/v1/pods", url.Values{"fieldSelector": {"status.phase!=Succeeded,status.phase!=Failed"}})
	c.pods = slices.DeleteFunc(c.pods, func(pod kube.Object[kube.PodSpec]) bool { return pod.DeletionTimestamp != "" }) // These outlast their rollout.
	for _, kind := range []kind{envoyFilter, wasmPlugin, trafficExtension, extensionPolicy} {
		objects, isServed := list[extension](c, extensionPaths[kind], nil)
		c.extensions, c.served[kind] = append(c.extensions, objects...), isServed
	}
	c.installed = findInstalls(c.extensions)
	c.deployments, _ = list[kube.Object[kube.DeploymentSpec]](c, "apis/apps/v1/deployments", nil)
	c.gateways, _ = list[kube.Object[gatewaySpec]](c, gatewayAPI+"gateways", nil)
	c.classes, _ = list[kube.Object[classSpec]](c, gatewayAPI+"gatewayclasses", nil)

	listLater(c, &c.services, "api/v1/services")
	listLater(c, &c.serviceEntries, istioNetworking+"serviceentries")
	listLater(c, &c.sidecars, istioNetworking+"sidecars")
	listLater(c, &c.istioGateways, istioNetworking+"gateways")
	listLater(c, &c.virtualServices, istioNetworking+"virtualservices")
	listLater(c, &c.httpRoutes, gatewayAPI+"httproutes")
	listLater(c, &c.grpcRoutes, gatewayAPI+"grpcroutes")
	listLater(c, &c.authentications, "apis/security.istio.io/v1beta1/requestauthentications")
	listLater(c, &c.securityPolicies, envoyGatewayAPI+"securitypolicies")
	listLater(c, &c.envoyProxies, envoyGatewayAPI+"envoyproxies")

	c.istiods = slices.DeleteFunc(slices.Concat(c.pods, c.templates()), func(pod kube.Object[kube.PodSpec]) bool { return pod.Labels["app"] != "istiod" })
	c.rootNamespace = c.findRootNamespace()
	c.classDefaults = sync.OnceValue(c.listClassDefaults)
	c.proxies = c.findProxies()
	return c, c.err
}

// list takes a kind that the cluster lacks for one with no objects.
func list[T any](c *cluster, path string, query url.Values) (objects []T, isServed bool) {
	if c.err != nil {
		return nil, false
	}
	objects, err := kube.List[T](c.ctx, c.client, path, query)
	if !errors.Is(err, kube.ErrNotFound) {
		c.err = err
	}
	return objects, err == nil
}

func listLater[T any](c *cluster, field *func() []T, path string) {
	*field = sync.OnceValue(func() []T {
		objects, _ := list[T](c, path, nil)
		return objects
	})
}

// templates returns each Deployment's next pod, under the Deployment's name.
func (c *cluster) templates() (pods []kube.Object[kube.PodSpec]) {
	for _, deployment := range c.deployments {
		pod := deployment.Spec.Template
		pod.Name, pod.Namespace = deployment.Name, deployment.Namespace
		pods = append(pods, pod)
	}
	return pods
}

func (c *cluster) findRootNamespace() string {
	if len(c.istiods) == 0 {
		return render.RootNamespace
	}
	name, namespace := "istio", c.istiods[0].Namespace
	if revision := c.istiods[0].Labels["istio.io/rev"]; revision != "" && revision != "default" {
		name += "-" + revision
	}
	var mesh struct{ RootNamespace string }
	_ = yaml.Unmarshal([]byte(c.source(configMap, namespace, name).data["mesh"]), &mesh) // istiod too falls back to its default.
	return cmp.Or(mesh.RootNamespace, namespace)
}

func named[Spec any](objects []kube.Object[Spec], namespace, name string) *kube.Object[Spec] {
	for i := range objects {
		if objects[i].Namespace == namespace && objects[i].Name == name {
			return &objects[i]
		}
	}
	return nil
}

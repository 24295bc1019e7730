package istio

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net"
	"strings"
	"sync"
	"testing"
	"text/template"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
	"weir/internal/command/envoybin"
	"weir/internal/render"
	"weir/internal/testbed/testserver"
)

func TestMain(m *testing.M) { harness.Main(m) }

const redisPassword = "sesame"

// A pod is what the control plane knows of a proxy. testdata/pod.yaml.tmpl reads it. The zero pod is Istio's ingress gateway.
type pod struct {
	Labels                                map[string]string // besides those that the examples select
	Namespace                             string            // of Istio's ingress gateway; default the root namespace
	Gateway                               string            // the name of its Gateway, in the namespace ingress
	IsSidecar, IsWaypoint, IsEnvoyGateway bool
	HasExtAuthz, HasBasicAuth             bool
	TunnelKeys                            *tunnelKeys // port 80 is reached through HBONE
	BufferLimit, StreamWindow             int

	Ports    map[int]string    // the addresses that stand for its ports; default one, for port 80
	Services map[string]string // the addresses of clusters; default a new "backend"
	JWKS     []byte
}

// A proxy is a pod's Envoy, with its control plane.
type proxy struct {
	*harness.Client // sends to port 80
	Backend         *harness.Backend

	pod pod
	*process
}

type process struct {
	envoy *harness.Envoy
	ads   *adsServer
}

func newProxy(t *testing.T, pod pod) *proxy {
	t.Helper()
	backend := harness.NewBackend(t)
	if pod.Ports == nil {
		pod.Ports = map[int]string{80: testserver.FreeAddr(t)}
	}
	services := map[string]string{"backend": backend.Addr}
	maps.Copy(services, pod.Services)
	pod.Services, pod.JWKS = services, harness.JWKS(t)
	return &proxy{Client: harness.NewClient(t, pod.Ports[80]), Backend: backend, pod: pod}
}

// launch starts an Envoy, which has compiled the module already if the bootstrap names one.
func launch(t harness.TB, bootstrap harness.Bootstrap, pod pod, first snapshot) *process {
	t.Helper()
	ads, admin := startADS(t, first), testserver.FreeAddr(t)
	bootstrap.YAML = fill(t, "bootstrap.yaml.tmpl", struct {
		Admin, ADS, CompiledModule string
		IsEnvoyGateway             bool
	}{admin, ads.Addr, bootstrap.Module, pod.IsEnvoyGateway})
	bootstrap.AdminAddr = admin
	bootstrap.Env = []string{"REDIS_PASSWORD=" + redisPassword, "WEIR_SECRET=pepper", "LIMIT_A=11/1h", "LIMIT_B=22/1h"}
	return &process{ads: ads, envoy: harness.Launch(t, bootstrap)}
}

// startPod starts an Envoy of the test's own, in a cluster that has the manifests already.
func startPod(t *testing.T, version envoybin.Version, pod pod, manifests string) *proxy {
	t.Helper()
	p := newProxy(t, pod)
	p.process = launch(t, harness.Bootstrap{Version: version}, pod, generate(t, p.pod, manifests))
	return p
}

// A sharedProcess serves one test at a time.
type sharedProcess struct {
	mu sync.Mutex
	*process
	idleVMs int64
}

var sharedProcesses = map[envoybin.Version]*sharedProcess{envoybin.Newest: {}, envoybin.Oldest: {}}

// istioPod gives a shared process its bootstrap.
var istioPod pod

const activeVMs = "wasm.envoy.wasm.runtime.v8.active"

// borrowProxy returns a proxy that has no listener until the first Apply, and so no counts and no extension config.
func borrowProxy(t *testing.T, version envoybin.Version, pod pod) *proxy {
	t.Helper()
	shared := sharedProcesses[version]
	shared.mu.Lock()
	t.Cleanup(shared.mu.Unlock)
	if shared.process == nil {
		shared.process = launch(harness.Lasting(t), harness.Bootstrap{Version: version, Module: wasmbuild.Module(t)}, istioPod, nil)
		shared.idleVMs = shared.envoy.Stat(t, activeVMs)
	}
	p := newProxy(t, pod)
	p.process = shared.process
	logStart := len(p.envoy.Log())
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("Envoy's log:\n%.6000s", p.envoy.Log()[logStart:])
		}
		p.push(t, nil)
		harness.Eventually(t, func() error { return p.hasGauges(t, map[string]int64{activeVMs: shared.idleVMs}) })
	})
	return p
}

// onEachVersion runs a parallel subtest for each Envoy release.
func onEachVersion(t *testing.T, test func(t *testing.T, version envoybin.Version)) {
	t.Helper()
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		t.Parallel()
		test(t, version)
	})
}

// Apply makes the manifests the only ones in the cluster, and fails the test if Envoy rejects anything.
func (p *proxy) Apply(t *testing.T, manifests string) {
	t.Helper()
	wantAccepted(t, p.TryApply(t, manifests))
}

func wantAccepted(t *testing.T, rejections []string) {
	t.Helper()
	if len(rejections) > 0 {
		t.Fatalf("Envoy rejected the configuration: %q", rejections)
	}
}

// TryApply is Apply, but returns Envoy's reasons for rejecting. Workers take a new extension config a moment later.
func (p *proxy) TryApply(t *testing.T, manifests string) (rejections []string) {
	t.Helper()
	return p.push(t, generate(t, p.pod, manifests))
}

func (p *process) push(t *testing.T, next snapshot) (rejections []string) {
	t.Helper()
	p.ads.Push(next)
	return p.settle(t)
}

// settle waits until Envoy has answered all that it was sent, and returns its reasons for rejecting.
func (p *process) settle(t *testing.T) (rejections []string) {
	t.Helper()
	harness.Eventually(t, func() (err error) {
		_, before := p.ads.Status()
		settled := p.hasGauges(t, map[string]int64{
			"listener_manager.total_listeners_warming": 0, "listener_manager.total_listeners_draining": 0,
			"listener_manager.total_filter_chains_draining": 0, "cluster_manager.warming_clusters": 0,
		})
		rejections, err = p.ads.Status() // A listener that warms asks for its extension configs.
		return errors.Join(before, settled, err)
	})
	return rejections
}

func (p *process) hasGauges(t *testing.T, want map[string]int64) error {
	t.Helper()
	stats := p.envoy.Stats(t, `^(listener_manager|cluster_manager|wasm)\.`)
	for name, value := range want {
		if got, found := stats[name]; !found || got != value {
			return fmt.Errorf("%s is %d, want %d", name, got, value)
		}
	}
	return nil
}

// awaitEveryWorker waits until requests on many new connections all give the wanted result.
func (p *proxy) awaitEveryWorker(t *testing.T, want string, describe func(harness.Response) string) {
	t.Helper()
	client := harness.NewClient(t, p.Addr)
	harness.Eventually(t, func() error {
		for range 16 {
			client.CloseIdleConnections()
			if got := describe(client.Do(t, harness.Request{})); got != want {
				return fmt.Errorf("got %q, want %q", got, want)
			}
		}
		return nil
	})
}

// awaitLimit waits until every worker reports that limit, or none for "".
func (p *proxy) awaitLimit(t *testing.T, want string) {
	t.Helper()
	p.awaitEveryWorker(t, "200 "+want, func(r harness.Response) string { return fmt.Sprint(r.Status, " ", r.Header.Get("X-RateLimit-Limit")) })
}

func fill[Data any](t harness.TB, name string, data Data) []byte {
	t.Helper()
	address := func(address string) (string, error) {
		host, port, err := net.SplitHostPort(address)
		return fmt.Sprintf("{socket_address: {address: %s, port_value: %s}}", host, port), err
	}
	parsed, err := template.New(name).Funcs(template.FuncMap{"address": address}).ParseFiles("testdata/" + name)
	must(t, err)
	var out bytes.Buffer
	must(t, parsed.Execute(&out, data))
	return out.Bytes()
}

func must(t harness.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

type target interface{ Render() ([]byte, error) }

func manifestsOf(t *testing.T, target target) string {
	t.Helper()
	text, err := target.Render()
	must(t, err)
	return string(text)
}

// istioTargets are the ways to load a Weir into Istio's ingress gateway, by their names in the command.
var istioTargets = map[string]func(render.Weir) target{
	"istio":            func(weir render.Weir) target { weir.HoldHeaders = true; return render.EnvoyFilter{Weir: weir} },
	"wasmplugin":       func(weir render.Weir) target { return render.WasmPlugin{Weir: weir} },
	"trafficextension": func(weir render.Weir) target { return render.WasmPlugin{Weir: weir, AsTrafficExtension: true} },
}

// weirWith returns a Weir from the registry, whose policy has those fields.
func weirWith(fields string) render.Weir {
	return render.Weir{Module: render.Module{Location: image}, Policy: []byte("{" + fields + "}")}
}

// pointAt returns an example with its Redis replaced by the test's.
func pointAt(example string, redis *testserver.RedisServer) string {
	_, port, _ := strings.Cut(redis.Addr, ":")
	return strings.ReplaceAll(example, "address: redis.weir.svc.cluster.local, port_value: 6379", `address: "127.0.0.1", port_value: `+port)
}

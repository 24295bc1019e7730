package istio

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/render"
)

// envoyGatewayPod has the limits that Envoy Gateway gives a listener without a ClientTrafficPolicy.
var envoyGatewayPod = pod{IsEnvoyGateway: true, BufferLimit: 32 << 10, StreamWindow: 64 << 10}

func TestTheEnvoyGatewayExampleReadsClaimsAndLocks(t *testing.T) {
	t.Parallel()
	p := borrowProxy(t, envoybin.Oldest, envoyGatewayPod)
	p.Apply(t, harness.ReadFile(t, "deploy/envoy-gateway/extension-policy.yaml"))
	testClaims(t, p)
	testLockout(t, p, false)
}

func TestAProxyThatMustFetchItsModuleFailsClosedWith503(t *testing.T) {
	t.Parallel()
	controller := httptest.NewUnstartedServer(nil)
	address := controller.Listener.Addr().String()
	module := moduleAt(t, address)
	controller.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(module) })
	controller.Start()
	t.Cleanup(controller.Close)
	fetching := envoyGatewayPod
	fetching.Services = map[string]string{moduleCluster: address}
	whole := weirWith(roomyRules)
	whole.FailurePolicy = render.FailClosed
	broken := whole
	missingParts["A variable"](&broken)

	p := borrowProxy(t, envoybin.Newest, fetching)
	p.Apply(t, manifestsOf(t, render.EnvoyGateway{Weir: broken, Gateway: "eg"}))
	p.awaitEveryWorker(t, "503", outcome)
	p.Apply(t, manifestsOf(t, render.EnvoyGateway{Weir: whole, Gateway: "eg"}))
	p.awaitEveryWorker(t, "As before", outcome)
	if rejections := p.TryApply(t, manifestsOf(t, render.EnvoyGateway{Weir: broken, Gateway: "eg"})); len(rejections) == 0 {
		t.Error("a proxy that has the module accepted a policy without its variable")
	}
	p.awaitEveryWorker(t, "As before", outcome)
}

func TestTheSettingsInTheNoteLetEnvoyGatewayBufferABody(t *testing.T) {
	t.Parallel()
	const maxBytes = 500000
	gateway := render.EnvoyGateway{Gateway: "eg", Weir: weirWith(`"body": {"max_bytes": 500000}, "rules": [{"name": "upload", "key": "body:email", "limit": "100/1h"}]`)}
	p := borrowProxy(t, envoybin.Newest, envoyGatewayPod)
	p.Apply(t, manifestsOf(t, gateway))
	request := loginOfSize("/", maxBytes)
	request.HTTP2 = true // Over HTTP/1.1 the early reply can be lost in a reset.
	p.Expect(t, request, http.StatusRequestEntityTooLarge)

	notes, err := gateway.Notes()
	must(t, err)
	var spec struct {
		Connection struct{ BufferLimit int }
		HTTP2      struct{ InitialStreamWindowSize int }
	}
	for _, note := range notes {
		if _, settings, found := strings.Cut(note.Text, "ClientTrafficPolicy: "); found {
			must(t, yaml.UnmarshalStrict([]byte(settings), &spec))
		}
	}
	if spec.Connection.BufferLimit == 0 || spec.HTTP2.InitialStreamWindowSize == 0 {
		t.Fatalf("no note has both settings: %q", notes)
	}
	p.pod.BufferLimit, p.pod.StreamWindow = spec.Connection.BufferLimit, spec.HTTP2.InitialStreamWindowSize
	p.Apply(t, manifestsOf(t, gateway))
	p.CloseIdleConnections()
	wantBodyRead(t, p, "/", maxBytes)
}

func TestAShadowRuleNeedsNoLargerBuffer(t *testing.T) {
	t.Parallel()
	weir := weirWith(`"body": {"max_bytes": 500000}, "rules": [{"name": "upload", "key": "body:email", "limit": "100/1h", "action": "shadow"}]`)
	p := borrowProxy(t, envoybin.Oldest, envoyGatewayPod)
	p.Apply(t, manifestsOf(t, render.EnvoyGateway{Gateway: "eg", Weir: weir}))
	p.Expect(t, loginOfSize("/", 500000), 200)
}

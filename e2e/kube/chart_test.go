package kube

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	goredis "github.com/redis/go-redis/v9"
	"github.com/tidwall/gjson"

	"weir/e2e/harness"
	"weir/internal/testbed/process"
	"weir/internal/testbed/provider"
	"weir/internal/testbed/testserver"
)

const (
	helmInstall = "helm upgrade --install weir deploy/chart --set image=registry.example.com/weir-command:v1 --set-file policy=policies/simple.json"
	// helmRemove also removes what the chart keeps.
	helmRemove = "helm uninstall weir --ignore-not-found -n %s && kubectl delete secret,configmap -A -l app.kubernetes.io/name=weir"
)

// A release is the chart, installed in a namespace that takes only pods of the restricted security standard.
type release struct {
	*cluster
	namespace string
}

func install(t *testing.T, namespace, flags string) release {
	t.Helper()
	r := release{borrow(t), namespace}
	r.run(t, "kubectl create namespace "+namespace+" --dry-run=client -o yaml | kubectl apply -f - && "+
		"kubectl label namespace "+namespace+" pod-security.kubernetes.io/enforce=restricted")
	t.Cleanup(func() { r.run(t, fmt.Sprintf(helmRemove, namespace)) })
	r.upgrade(t, flags)
	return r
}

func (r release) upgrade(t *testing.T, flags string) {
	t.Helper()
	r.run(t, helmInstall+" -n "+r.namespace+" "+flags)
}

func (r release) get(t *testing.T, object string) gjson.Result {
	t.Helper()
	return gjson.Parse(r.run(t, "kubectl -n "+r.namespace+" get -o json "+object))
}

func (r release) secret(t *testing.T, name string) map[string]string {
	t.Helper()
	data := map[string]string{}
	for key, value := range r.get(t, "secret/"+name).Get("data").Map() {
		decoded, err := base64.StdEncoding.DecodeString(value.Str)
		must(t, err)
		data[key] = string(decoded)
	}
	return data
}

// startContainer stands in for a kubelet. It has the API server admit a workload's pod, and runs its container as a process,
// after the replacements in its arguments.
func (r release) startContainer(t *testing.T, workload, program string, replacements ...string) *process.Process {
	t.Helper()
	pod := r.get(t, workload).Get("spec.template.spec")
	container := pod.Get("containers.0")
	for _, field := range []string{"readinessProbe", "livenessProbe", "resources.requests.cpu", "resources.requests.memory"} {
		if !container.Get(field).Exists() {
			t.Errorf("%s has no %s", workload, field)
		}
	}
	spec := pod.Raw
	if !pod.Get("volumes").Exists() { // A StatefulSet's controller adds its claim.
		spec = `{"volumes": [{"name": "data", "emptyDir": {}}],` + spec[1:]
	}
	r.write(t, "pod.json", `{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "trial"}, "spec": `+spec+"}")
	r.run(t, "kubectl -n "+r.namespace+" create --dry-run=server -f pod.json")

	cmd := r.command("exec " + program + ` "$@"`)
	cmd.Args = append(cmd.Args, workload) // as $0
	for _, name := range container.Get("envFrom.#.secretRef.name").Array() {
		for key, value := range r.secret(t, name.Str) {
			cmd.Env = append(cmd.Env, key+"="+value)
		}
	}
	for _, variable := range container.Get("env").Array() {
		name, value := variable.Get("name").Str, variable.Get("value").Str
		if from := variable.Get("valueFrom.secretKeyRef"); from.Exists() {
			value = r.secret(t, from.Get("name").Str)[from.Get("key").Str]
		}
		cmd.Env, replacements = append(cmd.Env, name+"="+value), append(replacements, "$("+name+")", value)
	}
	for _, arg := range container.Get("args").Array() {
		cmd.Args = append(cmd.Args, strings.NewReplacer(replacements...).Replace(arg.Str))
	}
	server, err := process.Start(cmd)
	must(t, err)
	t.Cleanup(server.Kill)
	return server
}

func TestTheChartsConsoleAndValkeyRun(t *testing.T) {
	signIn := provider.Start(t)
	r := install(t, "running", "--set console.oidc.issuer="+signIn.Issuer()+",console.oidc.clientID=weir,console.oidc.admin={platform} "+
		"--set console.webhook=http://"+harness.NewBackend(t).Addr+"/events,env.LOGIN_ROUTE=/signin --set-file routes.export=deploy/istio/export-route.json")
	valkey, console, data, files := testserver.FreeAddr(t), testserver.FreeAddr(t), t.TempDir(), t.TempDir()
	_, port, _ := net.SplitHostPort(valkey)
	client := goredis.NewClient(&goredis.Options{Addr: valkey, Password: r.secret(t, "weir")["REDIS_PASSWORD"]})
	defer client.Close()
	startValkey := func() *process.Process {
		server := r.startContainer(t, "statefulset/weir-valkey", "valkey-server --bind 127.0.0.1 --port "+port, "/data", data)
		harness.Eventually(t, func() error { return client.Ping(t.Context()).Err() })
		return server
	}
	first := startValkey()
	probe := "valkey-cli -h 127.0.0.1 -p " + port + " -e ping"
	r.want(t, probe, 1, "NOAUTH")
	r.run(t, "REDISCLI_AUTH="+client.Options().Password+" "+probe)

	for name, text := range r.get(t, "configmap/weir-console").Get("data").Map() {
		must(t, os.WriteFile(filepath.Join(files, name), []byte(text.Str), 0o600))
	}
	server := r.startContainer(t, "deployment/weir-console", "weir",
		"/etc/weir", files, "=:9800", "="+console, "weir-valkey.running.svc.cluster.local:6379", valkey)
	harness.Eventually(t, func() error {
		if !strings.Contains(server.Output(), "The console is on") {
			return errors.New(server.Output())
		}
		return nil
	})
	harness.NewClient(t, console).Expect(t, harness.Request{Path: "/healthz"}, http.StatusOK)
	call := fmt.Sprintf("curl -sf -H 'Host: weir-console.running.svc:9800' -H 'Authorization: Bearer %s' http://%s/api/",
		r.secret(t, "weir-console")["WEIR_CONSOLE_TOKEN"], console)
	r.want(t, call+"policy", 0, "/signin", `"has_secret":true`)
	r.run(t, call+`addresses/set -d '{"ranges": ["192.0.2.0/24"], "action": "deny", "for": "1h"}'`)

	must(t, first.Signal(os.Interrupt))
	<-first.Exited()
	startValkey()
	r.want(t, call+"addresses/list -d {} --retry 5 --retry-all-errors", 0, "192.0.2.0/24")
}

func TestTheChartsSecretsSurviveUpgradesAndAReinstall(t *testing.T) {
	r := install(t, "lasting", "")
	shared, console := r.secret(t, "weir"), r.secret(t, "weir-console")
	if len(shared["WEIR_SECRET"]) < 32 || len(shared["REDIS_PASSWORD"]) < 32 || len(shared) != 2 {
		t.Fatalf("the proxies' Secret has %q", shared)
	}
	r.run(t, `kubectl -n lasting patch secret weir -p '{"stringData": {"PAID_LIMIT": "5/m"}}'`)
	shared["PAID_LIMIT"] = "5/m"
	wantSame := func(when string) {
		t.Helper()
		got := fmt.Sprint(r.secret(t, "weir"), release{r.cluster, "ingress"}.secret(t, "weir"), r.secret(t, "weir-console"))
		if want := fmt.Sprint(shared, shared, console); got != want {
			t.Errorf("after %s the Secrets are\n%s, want\n%s", when, got, want)
		}
	}
	r.upgrade(t, "--set proxyNamespaces={ingress},console.replicas=2")
	wantSame("an upgrade")
	if listed := strings.Count(r.run(t, "helm get manifest weir -n lasting"), `"PAID_LIMIT"`); listed != 1 {
		t.Errorf("%d Secrets list the key that was added by hand, want only the copy: Helm 3 deletes those at a rollback", listed)
	}
	r.run(t, "helm rollback weir 1 -n lasting")
	r.upgrade(t, "--set proxyNamespaces={ingress},valkey.enabled=false,redis=redis:6379")
	wantSame("a rollback, and an upgrade without Valkey")
	r.run(t, "helm uninstall weir -n lasting")
	r.upgrade(t, "--set proxyNamespaces={ingress}")
	wantSame("a reinstall")
}

func TestDoctorKnowsThePasswordOfTheChartsValkey(t *testing.T) {
	r := install(t, "guarded", "--set console.enabled=false,proxyNamespaces={ingress}")
	template := r.get(t, "statefulset/weir-valkey").Get("spec.template")
	r.add(t, fmt.Sprintf(`{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "weir-valkey-0", "namespace": "guarded", "labels": %s},
		"spec": {"volumes": [{"name": "data", "emptyDir": {}}], %s}`, template.Get("metadata.labels").Raw, template.Get("spec").Raw[1:]))
	toValkey := "istio" + plain + " --selector app=extra --redis weir-valkey.guarded.svc.cluster.local:6379"
	r.add(t, gatewayPod("ingress", "app: extra", "1.31.0", "envFrom: [{secretRef: {name: weir}}]"))
	r.want(t, render(toValkey)+" | weir doctor -", 1, "fix: render with --redis-password-env REDIS_PASSWORD")
	r.run(t, apply(toValkey+" --redis-password-env REDIS_PASSWORD")+" && weir doctor")
	r.run(t, `kubectl -n ingress patch secret weir -p '{"stringData": {"REDIS_PASSWORD": "stale"}}'`)
	r.want(t, "weir doctor", 1, "whose password is not the REDIS_PASSWORD of the gateway ingress/extra")
}

func TestTheChartShipsTheAlertsAndTheDashboard(t *testing.T) {
	r := install(t, "monitored", "--set console.enabled=false,valkey.enabled=false,alerts.labels.release=prometheus")
	alerts := harness.ReadFile(t, "deploy/monitoring/alerts.yaml")
	rule := r.get(t, "prometheusrule -l release=prometheus")
	if got, want := len(rule.Get("items.0.spec.groups.0.rules.#.alert").Array()), strings.Count(alerts, "- alert:"); got != want {
		t.Errorf("the PrometheusRule has %d alerts, want %d", got, want)
	}
	dashboard := r.get(t, "configmap -l grafana_dashboard=1").Get(`items.0.data.weir\.json`).Str
	if strings.TrimSpace(dashboard) != strings.TrimSpace(harness.ReadFile(t, "deploy/monitoring/dashboard.json")) {
		t.Errorf("the dashboard is:\n%s", dashboard)
	}
	if others := r.get(t, "deployments,statefulsets,services").Get("items.#").Int(); others != 0 || r.secret(t, "weir")["REDIS_PASSWORD"] != "" {
		t.Errorf("without the console and Valkey there are %d of their objects, or a password", others)
	}
	// helm template sees no Prometheus operator.
	r.want(t, `helm template weir deploy/chart --set console.enabled=false -s templates/monitoring.yaml |
		kubectl create --dry-run=client -f - -o jsonpath='{.data.alerts\.yaml}' > alerts.yaml && promtool check rules alerts.yaml`, 0, "SUCCESS")
}

func TestTheChartTakesARedisASecretAndACertificateOfYourOwn(t *testing.T) {
	r := install(t, "own", "--set valkey.enabled=false,redis=rediss://redis.example.com:6380,existingSecret=mine,console.tlsSecret=tls")
	container := r.get(t, "deployment/weir-console").Get("spec.template.spec.containers.0")
	if got := container.Get(`[args.3,envFrom.#.secretRef.name,readinessProbe.httpGet.scheme]|@ugly`).Raw; got != `["--redis=rediss://redis.example.com:6380",["mine"],"HTTPS"]` {
		t.Errorf("the console has %s", got)
	}
	if made := r.get(t, "secrets -l app.kubernetes.io/name=weir").Get("items.#").Int(); made != 0 {
		t.Errorf("the chart has made %d Secrets", made)
	}
}

func TestTheChartNamesABadValue(t *testing.T) {
	c := borrow(t)
	c.run(t, "iconv -t UTF-16 policies/simple.json > wide.json")
	for flags, want := range map[string]string{
		"--set image=":                    "make push-command",
		"--set-file policy=/dev/null":     "--set-file policy=FILE",
		"--set-file policy=wide.json":     "as UTF-8",
		"--set valkey.enable=false":       "enable",
		"--set valkey.enabled=false":      "set redis=HOST:PORT",
		"--set redis=redis:6379":          "set valkey.enabled=false",
		"--set console.oidc.issuer=https": "needs console.oidc.clientID",

		"--set valkey.enabled=false,redis=redis://:p@redis:6379": "REDIS_PASSWORD",
	} {
		c.want(t, helmInstall+" --dry-run=client "+flags, 1, want)
	}
}

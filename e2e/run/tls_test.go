package run_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	grpctest "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/status"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// A site has its certificate in live/ of a directory.
type site struct {
	t       *testing.T
	dir     string
	current testserver.Certificate
	issued  int
}

// keyKinds take turns, so that each renewal also changes the kind of key.
var keyKinds = []func() (crypto.Signer, error){
	func() (crypto.Signer, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) },
	func() (crypto.Signer, error) { return rsa.GenerateKey(rand.Reader, 2048) },
	func() (crypto.Signer, error) { _, key, err := ed25519.GenerateKey(rand.Reader); return key, err },
}

var (
	pemNames = []string{"cert.pem", "key.pem"}
	tlsFlags = []string{"--tls-cert", "live/cert.pem", "--tls-key", "live/key.pem"}
)

// newSite starts with the links of a Kubernetes volume.
func newSite(t *testing.T) *site {
	s := &site{t: t, dir: t.TempDir()}
	must(t, os.Mkdir(s.live(""), 0o700))
	s.renew(s.asKubernetes)
	for _, name := range pemNames {
		must(t, os.Symlink("..data/"+name, s.live(name)))
	}
	write(t, s.dir, "policy.json", strings.Replace(limitOf(1, ""), `"match"`, `"when": {"host": "shop.example"}, "match"`, 1))
	return s
}

func (s *site) live(name string) string { return filepath.Join(s.dir, "live", name) }

// renew makes a certificate in a directory of its own, for install to take from there.
func (s *site) renew(install func(from string)) {
	key, err := keyKinds[s.issued%len(keyKinds)]()
	must(s.t, err)
	from := s.t.TempDir()
	s.current, s.issued = testserver.SelfSignedWith(s.t, key, from, "shop.example"), s.issued+1
	install(from)
}

func (s *site) asKubernetes(from string) {
	must(s.t, os.Symlink(from, s.live("..data_tmp")))
	must(s.t, os.Rename(s.live("..data_tmp"), s.live("..data")))
}

func (s *site) asCertbot(from string) {
	for _, name := range pemNames {
		must(s.t, os.Remove(s.live(name)))
		must(s.t, os.Symlink(filepath.Join(from, name), s.live(name)))
	}
}

func (s *site) inPlace(from string) {
	for _, name := range pemNames {
		s.copy(from, name)
	}
}

func (s *site) copy(from, name string) {
	content, err := os.ReadFile(filepath.Join(from, name))
	must(s.t, err)
	write(s.t, s.live(""), name, string(content))
}

// client trusts only the current certificate.
func (s *site) client(http2 bool) *http.Client {
	transport := &http.Transport{TLSClientConfig: s.current.Client.Clone(), ForceAttemptHTTP2: http2}
	s.t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport, Timeout: patience}
}

// get returns the version of HTTP, the status and the body.
func get(client *http.Client, url string, header ...string) string {
	request, _ := http.NewRequest(http.MethodGet, url, nil)
	request.Host = "shop.example"
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	response, err := client.Do(request)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprintf("%s %d %s", response.Proto, response.StatusCode, body)
}

func wantStart(t *testing.T, got, want string) {
	t.Helper()
	if !strings.HasPrefix(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func (s *site) awaitServed(addr string) {
	s.t.Helper()
	harness.Eventually(s.t, func() error {
		conn, err := tls.Dial("tcp", addr, s.current.Client)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// newNamedBackend speaks TLS, and answers with what it has been told of the request's host.
func newNamedBackend(t *testing.T) (host string, flags []string) {
	certificate := testserver.SelfSigned(t, t.TempDir(), "localhost")
	pair, err := tls.LoadX509KeyPair(certificate.CertFile, certificate.KeyFile)
	must(t, err)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Host, " for ", r.Header.Get("X-Forwarded-Proto"), r.Header.Values("X-Forwarded-Host"))
	}))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	server.StartTLS()
	t.Cleanup(server.Close)
	host = strings.Replace(server.Listener.Addr().String(), "127.0.0.1", "localhost", 1)
	return host, []string{"--upstream", "https://" + host, "--upstream-ca-file", certificate.CertFile}
}

func TestFacingTheInternet(t *testing.T) {
	t.Parallel()
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		s := newSite(t)
		host, upstream := newNamedBackend(t)
		cmd, listen := weirRun(t, s.dir, version, append(append(upstream, "policy.json", "--rewrite-host"), tlsFlags...)...)
		p, url, first := start(t, cmd, listen), "https://"+listen, s.client(true)
		p.awaitOutput(t, 0, "Weir is on "+url)
		wantStart(t, get(first, url+"/api", "X-Forwarded-Host", "forged.example"), "HTTP/2.0 200 "+host+" for https[shop.example]")
		wantStart(t, get(s.client(false), url+"/api"), "HTTP/1.1 429")

		const renewed, kept = "The new certificate is in use", "The old certificate stays in use"
		p.edit(t, notApplied, func() { write(t, s.dir, "policy.json", "{") })
		for _, install := range []func(string){s.asKubernetes, s.asCertbot, s.inPlace} {
			p.edit(t, renewed, func() { s.renew(install) })
			s.awaitServed(listen)
		}
		if said := p.edit(t, kept, func() { write(t, s.live(""), "key.pem", "") }); !strings.Contains(said, "key.pem has no private key") {
			t.Errorf("it does not name the fault: %s", said)
		}
		p.edit(t, applied, func() { write(t, s.dir, "policy.json", limitOf(2, "")) })
		wantStart(t, get(s.client(true), url+"/api"), "HTTP/2.0 200")
		p.edit(t, renewed, func() { s.renew(s.inPlace) })
		s.awaitServed(listen)
		// This client would refuse a new connection's certificate.
		wantStart(t, get(first, url), "HTTP/2.0 200")

		if strings.Contains(p.Output(), "--trusted-hops") {
			t.Error("it names --trusted-hops, and no request was forwarded")
		}
		p.edit(t, "X-Forwarded-For that Weir does not believe", func() { get(first, url, "X-Forwarded-For", "203.0.113.7") })
	})
}

func TestStreamsOverTLSOutlastARenewalAndASilentClient(t *testing.T) {
	t.Parallel()
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		s := newSite(t)
		write(t, s.dir, "policy.json", `{"rules": [{"name": "calls", "match": "/grpc.testing.TestService/EmptyCall", "limit": "1/h", "algorithm": "anchored_window"}]}`)
		cmd, listen := weirRun(t, s.dir, version, append([]string{"policy.json", "--upstream", newBackend(t).url, "--idle-timeout", "2s"}, tlsFlags...)...)
		p := start(t, cmd, listen)
		p.tls = s.current.Client
		sayOnCall, _ := p.openCall(t)
		streams := []echo{sayOnCall, p.openWebsocket(t)}
		service := p.dialGRPC(t)
		for _, want := range []codes.Code{codes.OK, codes.ResourceExhausted} {
			if _, err := service.EmptyCall(withPatience(t), &grpctest.Empty{}); status.Code(err) != want {
				t.Errorf("the call ended with %v, want %v", err, want)
			}
		}

		silent, err := tls.Dial("tcp", listen, p.tls)
		must(t, err)
		defer silent.Close()
		p.edit(t, "The new certificate is in use", func() { s.renew(s.inPlace) })
		must(t, silent.SetReadDeadline(time.Now().Add(patience)))
		if _, err := io.ReadAll(silent); err != nil {
			t.Errorf("a client that says nothing after the handshake keeps its connection: %v", err)
		}
		for _, say := range streams {
			say(strings.Repeat("large ", 300_000))
		}
	})
}

func TestAnAddressThatIsNotBelieved(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags, policy string
		// The proxy believes the first header, and notes the second.
		believed, noted harness.Header
	}{
		"another header": {noted: harness.Header{"X-Real-IP": "203.0.113.7"}},
		"too few hops": {flags: "--trusted-hops 1", believed: harness.Header{"X-Forwarded-For": "10.0.0.7, 203.0.113.7", "X-Real-IP": "203.0.113.7"},
			noted: harness.Header{"X-Forwarded-For": "203.0.113.7, 10.0.0.7"}},
		"the policy's own header": {policy: `"client": {"header": "x-real-ip"},`, believed: harness.Header{"X-Real-IP": "203.0.113.7"}},
	} {
		t.Run(name, func(t *testing.T) {
			dir, admin := t.TempDir(), testserver.FreeAddr(t)
			write(t, dir, "policy.json", limitOf(1, c.policy))
			cmd, listen := weirRun(t, dir, envoybin.Newest, append(strings.Fields(c.flags), "policy.json", "--admin", admin)...)
			p := start(t, cmd, listen)
			p.Expect(t, harness.Request{Header: c.believed}, 200)
			stats := harness.NewClient(t, admin).Do(t, harness.Request{Path: "/stats?filter=vcluster.(extra|other_).*completed"}).Body
			if strings.Contains(stats, ": 1") {
				t.Errorf("an address that is believed counts as one that is not:\n%s", stats)
			}
			if c.noted != nil {
				p.edit(t, "--trusted-hops", func() { p.Expect(t, harness.Request{Header: c.noted}, 200) })
			}
		})
	}
}

func TestOnesOwnEnvoyFollowsRenewals(t *testing.T) {
	t.Parallel()
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		t.Run("one file", func(t *testing.T) { followRenewals(t, version, "") })
	})
	t.Run("a directory", func(t *testing.T) { followRenewals(t, envoybin.Oldest, t.TempDir()) })
}

func followRenewals(t *testing.T, version envoybin.Version, dir string) {
	t.Parallel()
	s, listen, admin := newSite(t), testserver.FreeAddr(t), testserver.FreeAddr(t)
	live := filepath.Join(s.dir, `100% "live"`)
	must(t, os.Symlink("live", live))
	_, upstream := newNamedBackend(t)
	cmd := exec.Command(harness.Command(t), "render", "envoy", "policy.json", "--wasm", wasmbuild.Module(t), "--listen", listen, "--admin", admin,
		"--dir="+dir, "--tls-cert", live+"/cert.pem", "--tls-key", live+"/key.pem")
	cmd.Args, cmd.Dir = append(cmd.Args, upstream...), s.dir
	bootstrap, err := cmd.Output()
	if err == nil && dir != "" {
		bootstrap, err = os.ReadFile(filepath.Join(dir, "envoy.yaml"))
	}
	must(t, err)
	envoy := harness.Launch(t, harness.Bootstrap{YAML: bootstrap, Addr: listen, AdminAddr: admin, Version: version})
	first := s.client(true)
	wantStart(t, get(first, "https://"+listen+"/api"), "HTTP/2.0 200 shop.example for https[]")
	wantStart(t, get(first, "http://"+listen+"/api"), "HTTP/1.1 404 This port speaks TLS")

	for _, install := range []func(string){s.asKubernetes, s.asCertbot, s.inPlace} {
		s.renew(install)
		s.awaitServed(listen)
	}

	// Half of a renewal leaves the old pair in use, until the key follows.
	const rejections = "sds.certificate.update_rejected"
	old, before := s.client(true), envoy.Stat(t, rejections)
	s.renew(func(from string) {
		s.copy(from, "cert.pem")
		harness.Eventually(t, func() error {
			if envoy.Stat(t, rejections) == before {
				return errors.New("the new certificate has not been tried")
			}
			return nil
		})
		wantStart(t, get(old, "https://"+listen), "HTTP/2.0 200")
		s.copy(from, "key.pem")
	})
	s.awaitServed(listen)
	// This client would refuse a new connection's certificate.
	wantStart(t, get(first, "https://"+listen+"/api"), "HTTP/2.0 429")

	// Each worker has its own version of the files, and each new version ends the clients' TLS sessions.
	if closed := envoy.Stat(t, "cluster.renewals.upstream_cx_destroy_local"); closed != 0 {
		t.Errorf("Envoy has closed %d of the connections on which it asks for renewals", closed)
	}
}

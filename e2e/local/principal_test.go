package local

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/render"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// issue returns a certificate that the issuer has signed, or that is self-signed if there is none.
func issue(template x509.Certificate, issuer *tls.Certificate) tls.Certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: &template, PrivateKey: key}
	}
	der := must(x509.CreateCertificate(rand.Reader, &template, issuer.Leaf, key.Public(), issuer.PrivateKey))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
}

func writePEM(t *testing.T, kind string, der []byte) string {
	path := filepath.Join(t.TempDir(), "file.pem")
	if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestThePeersCertificateIsThePrincipal(t *testing.T) {
	authority := issue(x509.Certificate{
		Subject: pkix.Name{CommonName: "authority"}, IsCA: true, BasicConstraintsValid: true, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}, nil)
	roots := x509.NewCertPool()
	roots.AddCert(authority.Leaf)
	certFile := writePEM(t, "CERTIFICATE", authority.Certificate[0])
	keyFile := writePEM(t, "PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(authority.PrivateKey)))

	setup := harness.Setup{TLS: &render.ListenerTLS{CertFile: certFile, KeyFile: keyFile, ClientCAFile: certFile}, Policy: `{"rules": [
		{"name": "uri", "group": "peer", "when": {"principal": "spiffe://cluster.local/ns/shop/sa/cart"}, "limit": "1/h"},
		{"name": "dns", "group": "peer", "when": {"principal": "cart.shop.test"}, "limit": "2/h"},
		{"name": "subject", "group": "peer", "when": {"principal": "CN=cart"}, "limit": "3/h"},
		{"name": "anonymous", "group": "peer", "unless": {"principal": "*"}, "limit": "4/h"}
	]}`}
	subject, names := pkix.Name{CommonName: "cart"}, []string{"cart.shop.test"}
	uris := []*url.URL{must(url.Parse("spiffe://cluster.local/ns/shop/sa/cart"))}
	peersByLimit := map[string][]tls.Certificate{
		"1": {issue(x509.Certificate{Subject: subject, DNSNames: names, URIs: uris}, &authority)},
		"2": {issue(x509.Certificate{Subject: subject, DNSNames: names}, &authority)},
		"3": {issue(x509.Certificate{Subject: subject}, &authority)},
	}

	harness.OnSharedData(t, setup, func(t *testing.T, envoy *harness.Envoy) {
		for limit, certificates := range peersByLimit {
			transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: certificates}}
			response, err := (&http.Client{Transport: transport, Timeout: 30 * time.Second}).Get("https://" + envoy.Addr)
			if err != nil {
				t.Fatal(err)
			}
			_ = response.Body.Close()
			harness.Response{Header: response.Header}.WantHeader(t, harness.Header{"X-RateLimit-Limit": limit})
		}

		harness.Setup{Policy: setup.Policy}.Apply(t, envoy)
		envoy.Expect(t, harness.Request{}, 200).WantHeader(t, harness.Header{"X-RateLimit-Limit": "4"})
	})
}

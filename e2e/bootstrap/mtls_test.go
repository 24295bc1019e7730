package bootstrap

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
	"slices"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/render"
)

func TestEachMTLSPeerHasItsOwnCount(t *testing.T) {
	server, cart, billing := newIdentity(t, "proxy"), newIdentity(t, "cart"), newIdentity(t, "billing")
	envoy := harness.Start(t, harness.Options{
		Policy: `{"rules": [{"name": "peers", "key": "principal", "limit": "2/1h", "algorithm": "sliding_log"}]}`,
		Customize: func(e *render.Envoy) {
			e.TLS = &render.ListenerTLS{
				CertFile: tempFile(t, server.cert), KeyFile: tempFile(t, server.key), ClientCAFile: tempFile(t, slices.Concat(cart.cert, billing.cert)),
			}
		},
	})
	for _, peer := range []identity{cart, billing} {
		pair, err := tls.X509KeyPair(peer.cert, peer.key)
		must(t, err)
		config := &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: x509.NewCertPool()}
		config.RootCAs.AppendCertsFromPEM(server.cert)
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}, Timeout: time.Minute}
		for i, want := range []int{200, 200, 429} {
			response, err := client.Get("https://" + envoy.Addr)
			must(t, err)
			response.Body.Close()
			if response.StatusCode != want {
				t.Errorf("request %d: status %d, want %d", i+1, response.StatusCode, want)
			}
		}
	}
}

// An identity is a self-signed certificate and its key, as PEM.
type identity struct{ cert, key []byte }

// newIdentity returns an identity with a SPIFFE name, as in a mesh.
func newIdentity(t *testing.T, name string) identity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name},
		URIs:        []*url.URL{{Scheme: "spiffe", Host: "mesh", Path: name}},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().Add(time.Hour),
		IsCA:        true, BasicConstraintsValid: true,
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	return identity{
		cert: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		key:  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}),
	}
}

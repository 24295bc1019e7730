package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"strings"
	"testing"

	"weir/internal/testbed/testserver"
)

func TestRenderingTLS(t *testing.T) {
	inProxyFixture(t)
	testserver.SelfSigned(t, ".", "shop.example")
	other := testserver.SelfSigned(t, t.TempDir(), "shop.example")
	shortKey, err := ecdsa.GenerateKey(elliptic.P224(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	weak := testserver.SelfSignedWith(t, shortKey, t.TempDir(), "shop.example")
	const render, pair = "render envoy policy.yaml --wasm weir.wasm ", "--tls-cert cert.pem --tls-key key.pem "

	if out, said, err := runProxyCommand(t, render+"--tls-cert elsewhere.pem --tls-key key.pem"); err != nil ||
		!strings.Contains(said, "Envoy must be able to read it") || !strings.Contains(out, `{filename: "./elsewhere.pem"}`) {
		t.Errorf("for a certificate on another machine it says %q and:\n%s", said, out)
	}
	if _, said, err := runProxyCommand(t, render+pair+"--dir out"); err != nil {
		t.Fatal(said)
	}
	for line, want := range map[string]string{
		render + "--tls-key key.pem":                                                 "go together",
		render + "--rewrite-host":                                                    "--rewrite-host needs --upstream",
		render + "--tls-cert cert.pem --tls-key " + other.KeyFile:                    "is not the key of the first certificate",
		render + "--tls-cert elsewhere.pem --tls-key key.pem --dir out":              "no such file",
		render + pair + "--dir out --headers-timeout 1s":                             "needs a restart",
		render + "--dir out":                                                         "needs a restart",
		"run policy.yaml --tls-cert key.pem --tls-key cert.pem":                      "has no certificate",
		"run policy.yaml --tls-cert " + weak.CertFile + " --tls-key " + weak.KeyFile: "Envoy takes only an RSA key",
	} {
		if _, said, err := runProxyCommand(t, line); err == nil || !strings.Contains(said, want) {
			t.Errorf("%s: want the error %q, got %q", line, want, said)
		}
	}
}

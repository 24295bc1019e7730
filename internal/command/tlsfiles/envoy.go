package tlsfiles

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
)

// CheckForEnvoy fails for the keys that Envoy rejects. It may refuse no other, since Envoy takes files that are moved into place unasked.
func CheckForEnvoy(certificate *tls.Certificate) error {
	switch key := certificate.Leaf.PublicKey.(type) {
	case ed25519.PublicKey:
		return nil
	case *rsa.PublicKey:
		if key.N.BitLen() >= 2048 {
			return nil
		}
	case *ecdsa.PublicKey:
		if key.Params().BitSize >= 256 {
			return nil
		}
	}
	return errors.New("--tls-key: Envoy takes only an RSA key of 2048 bits or more, an ECDSA key on P-256, P-384 or P-521, or an Ed25519 key")
}

// Fingerprint changes with the certificate and with its chain.
func Fingerprint(certificate *tls.Certificate) string {
	return fmt.Sprintf("%x", sha256.Sum256(slices.Concat(certificate.Certificate...)))
}

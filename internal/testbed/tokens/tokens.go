// Package tokens signs JSON Web Tokens for the tests and the demo, with a key that Envoy's jwt_authn can be given.
package tokens

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/big"
	"os"
	"path/filepath"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// IssuerName is the iss claim of every token.
const IssuerName = "https://issuer.example"

// Claims is a token's payload: any JSON object.
type Claims = jwt.MapClaims

// An Issuer signs tokens with RS256.
type Issuer struct{ key *rsa.PrivateKey }

// NewIssuer returns an issuer with a new key.
func NewIssuer() (Issuer, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	return Issuer{key}, err
}

// LoadIssuer returns the issuer whose key is in the file, which it writes on first use.
func LoadIssuer(keyFile string) (Issuer, error) {
	der, err := os.ReadFile(keyFile)
	if errors.Is(err, fs.ErrNotExist) {
		return createIssuer(keyFile)
	}
	if err != nil {
		return Issuer{}, err
	}
	key, err := x509.ParsePKCS1PrivateKey(der)
	if err != nil {
		return Issuer{}, fmt.Errorf("%s: %w", keyFile, err)
	}
	return Issuer{key}, nil
}

func createIssuer(keyFile string) (Issuer, error) {
	issuer, err := NewIssuer()
	if err != nil {
		return Issuer{}, err
	}
	if err := os.MkdirAll(filepath.Dir(keyFile), 0o755); err != nil {
		return Issuer{}, err
	}
	return issuer, os.WriteFile(keyFile, x509.MarshalPKCS1PrivateKey(issuer.key), 0o600)
}

// JWKS returns the public key as a JSON Web Key Set.
func (i Issuer) JWKS() []byte {
	encode := func(n *big.Int) string { return base64.RawURLEncoding.EncodeToString(n.Bytes()) }
	return fmt.Appendf(nil, `{"keys":[{"kty":"RSA","alg":"RS256","n":%q,"e":%q}]}`, encode(i.key.N), encode(big.NewInt(int64(i.key.E))))
}

// Sign returns a token with the claims. Unless they say otherwise, it is from IssuerName and expires in a day.
func (i Issuer) Sign(claims Claims) (string, error) {
	payload := Claims{"iss": IssuerName, "exp": time.Now().Add(24 * time.Hour).Unix()}
	maps.Copy(payload, claims)
	return jwt.NewWithClaims(jwt.SigningMethodRS256, payload).SignedString(i.key)
}

package harness

import (
	"sync"

	"weir/internal/testbed/tokens"
)

// Claims is the payload of a token.
type Claims = tokens.Claims

var sharedIssuer = sync.OnceValues(tokens.NewIssuer)

// Token returns a signed token that every Envoy with Options.JWT verifies. Claims{"exp": 1} makes an expired one.
func Token(t TB, claims Claims) string {
	t.Helper()
	return sign(t, sharedIssuer, claims)
}

// ForgedToken returns a well-formed token that is signed with another key.
func ForgedToken(t TB, claims Claims) string {
	t.Helper()
	return sign(t, tokens.NewIssuer, claims)
}

// JWKS returns the key set that verifies a Token.
func JWKS(t TB) []byte {
	t.Helper()
	issuer, err := sharedIssuer()
	check(t, err)
	return issuer.JWKS()
}

func sign(t TB, getIssuer func() (tokens.Issuer, error), claims Claims) string {
	t.Helper()
	issuer, err := getIssuer()
	check(t, err)
	token, err := issuer.Sign(claims)
	check(t, err)
	return token
}

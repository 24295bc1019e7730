package filter_test

import (
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestOverrideReplacesTheWholeLimit(t *testing.T) {
	p := startRule(t, `"key": "claim:sub", "limit": ["2/m", "3/h"], "routes": {"/dear": "1/m"}, "algorithm": "fixed_window",
		"override": {"by": "claim:org", "values": {"acme": "5/m", "free": "unlimited", "two": ["1/s", "2/d"]}}`)
	member := func(path, name, org string) wasmhost.Request {
		return get(path).Claims(`{"sub": "` + name + `", "org": "` + org + `"}`)
	}
	p.Limit(2, asUser("ana"))
	p.Limit(2, member("/", "bo", "other"))
	p.Limit(1, member("/dear", "bo", "other"))
	p.Limit(5, member("/", "cy", "acme"))
	p.Limit(5, member("/dear", "di", "acme"))
	p.Pass(20, member("/dear", "ed", "free")).WantNoQuota()

	p.Limit(1, member("/", "flo", "two"))
	p.Advance(time.Second)
	p.Limit(1, member("/", "flo", "two")).WantRetryAfter(12*3600 - 1)
}

func TestOverrideNamesASecretByItsHash(t *testing.T) {
	p := start(t, `{"secret": "pepper", "rules": [{"name": "r", "key": "header:x-key", "limit": "1/m",
		"override": {"by": "header:x-key", "values": {"sha256:`+sha256Hex("k1")+`": "3/m", "k2": "4/m"}}}]}`)
	p.Limit(3, root.Header("x-key", "k1"))
	p.Limit(4, root.Header("x-key", "k2"))
	p.Limit(1, root.Header("x-key", "sha256:"+sha256Hex("k1"))) // Knowing the hash is not knowing the key.
}

func TestZeroInAnOverrideTurnsThatWindowOff(t *testing.T) {
	p := startRule(t, `"key": "query:k", "limit": ["1/s", "2/m"], "override": {"by": "query:k", "values": {"a": ["0/s", "5/m"], "b": "0/m"}}`)
	p.Limit(5, get("/?k=a"))
	p.Pass(20, get("/?k=b"))
}

func TestDecoyValueLendsNoOneItsOverride(t *testing.T) {
	p := startRule(t, `"key": "query:k", "limit": "2/m", "override": {"by": "query:k", "values": {"free": "unlimited", "low": "1/m"}}`)
	p.Limit(2, get("/?k=free&k=mine"))
	p.Limit(1, get("/?k=other&k=low"))
}

func TestLimitFromWinsUnlessMissingOrMalformed(t *testing.T) {
	p := startRule(t, `"key": "claim:sub", "limit": "1/m", "limit_from": "claim:rate", "override": {"by": "claim:org", "values": {"acme": "2/m"}}`)
	p.Limit(4, root.Claims(`{"sub": "a", "org": "acme", "rate": "4/m"}`))
	p.Limit(5, root.Claims(`{"sub": "b", "rate": 5}`))
	p.Pass(20, root.Claims(`{"sub": "c", "rate": "unlimited"}`))
	p.Limit(2, root.Claims(`{"sub": "d", "org": "acme"}`))
	p.Limit(2, root.Claims(`{"sub": "e", "org": "acme", "rate": "lots"}`))
	p.Limit(1, root.Claims(`{"sub": "f", "rate": "-4/m"}`))
	p.Limit(1, root.Claims(`{"sub": "g", "rate": "4/0s"}`))
}

func TestLimitFromAnotherFiltersMetadata(t *testing.T) {
	p := startRule(t, `"limit": "unlimited", "limit_from": "metadata:authz:limit"`)
	p.Pass(5, root).WantNoQuota()
	p.Limit(3, root.Metadata("authz", `{"limit": "3/m"}`))
}

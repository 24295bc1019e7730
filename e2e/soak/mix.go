package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"weir/e2e/harness"
)

const lockedAccount = "hounded@example.com"

// policy returns a revision of the policy. Each has the rules in another order, and one of them edited.
func policy(edition, tableSize int) string {
	rules := []string{
		`{"name": "logins", "match": "POST /login", "limit": "100000000/h"}`,
		`{"name": "lockout", "match": "POST /login", "key": "body:email", "limit": "3/1d", "count": {"status": [401]}, "reset": {"status": ["2xx"]}}`,
		fmt.Sprintf(`{"name": "keys", "match": "/api/", "key": "header:x-api-key", "limit": "%d/s", "algorithm": "token_bucket",
			"override": {"by": "header:x-api-key", "values": {"key7": "unlimited"}}}`, 100_000+edition),
		`{"name": "users", "match": "/me", "when": {"claim:roles": "admin"}, "key": "claim:sub", "limit": ["100000/s", "100000000/d"]}`,
		`{"name": "flood", "match": "/flood", "limit": "10/m", "algorithm": "fixed_window", "block": ["1s", "2s"]}`,
		`{"name": "slots", "match": "/export", "key": "global", "algorithm": "concurrency", "limit": 500, "max_age": "1h"}`,
		`{"name": "paced", "match": "/paced", "algorithm": "leaky_bucket", "limit": "200/s", "delay": "10ms"}`,
		`{"name": "prompts", "match": "POST /v1/", "key": "body:model|global", "limit": "100000000/h", "max_bytes": 16777216}`,
	}
	first := edition % len(rules)
	return fmt.Sprintf(`{"store": {"max_keys": %d}, "body": {"budget_bytes": 134217728, "timeout": "5s"}, "exempt": ["GET /health"], "rules": [%s]}`,
		tableSize, strings.Join(slices.Concat(rules[first:], rules[:first]), ","))
}

var routes = []harness.Route{
	{Name: "search", Prefix: "/search", Config: `{"rules": [{"name": "search", "limit": "20/s", "algorithm": "sliding_log"}]}`},
}

// A kind is one sort of request in the mix.
type kind struct {
	name  string
	share int // of a hundred
	// write appends the request that is the nth of the run.
	write func(dst []byte, n int) []byte
	// want lists the right statuses. A kind without any hangs up instead of reading one.
	want     []int
	isNewKey bool
}

// newMix returns a hundred kinds in a fixed random order, each as often as its share.
func newMix(token string) (mix []*kind) {
	stranger := func(dst []byte, n int) []byte { return appendLogin(dst, fmt.Sprintf("new%d@example.com", n), "wrong") }
	for _, k := range []*kind{
		{name: "a wrong password for a new account", share: 21, want: []int{401}, write: stranger, isNewKey: true},
		{name: "a good login", share: 4, want: []int{200}, write: func(dst []byte, n int) []byte {
			return appendLogin(dst, fmt.Sprintf("Usér%d@example.com", n%10_007), harness.Password)
		}},
		{name: "a login to a locked account", share: 2, want: []int{429}, write: func(dst []byte, _ int) []byte {
			return appendLogin(dst, lockedAccount, harness.Password)
		}},
		{name: "an API call", share: 21, want: []int{200}, write: get("/api/items", "X-Api-Key: key%d", 997)},
		{name: "a call with a token", share: 2, want: []int{200}, write: get("/me", "Authorization: Bearer "+token+"\r\nX-Trace: %d", 1)},
		{name: "a flood", share: 35, want: []int{200, 429}, write: get("/flood", "X-Forwarded-For: 198.51.100.%d", 7)},
		{name: "a search", share: 5, want: []int{200, 429}, write: get("/search", "X-Forwarded-For: 2001:db8:%d::1", 31)},
		{name: "an export", share: 3, want: []int{200}, write: get("/export", "X-Trace: %d", 1)},
		{name: "a paced call", share: 1, want: []int{200, 429}, write: get("/paced", "X-Trace: %d", 1)},
		{name: "a health check", share: 4, want: []int{200}, write: get("/health", "X-Trace: %d", 1)},
		{name: "an abandoned export", share: 1, write: get("/export", "X-Trace: %d", 1)},
		{name: "an abandoned login", share: 1, write: func(dst []byte, n int) []byte {
			dst = stranger(dst, n)
			return dst[:len(dst)-n/100%2*10] // every other one in mid-body
		}},
	} {
		mix = append(mix, slices.Repeat([]*kind{k}, k.share)...)
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(mix), func(i, j int) { mix[i], mix[j] = mix[j], mix[i] })
	return mix
}

// get writes GETs whose header takes that number of different values.
func get(path, header string, variants int) func([]byte, int) []byte {
	format := "GET " + path + " HTTP/1.1\r\nHost: soak\r\n" + header + "\r\n\r\n"
	return func(dst []byte, n int) []byte { return fmt.Appendf(dst, format, n%variants) }
}

func appendLogin(dst []byte, email, password string) []byte {
	body := `{"email":"` + email + `","password":"` + password + `"}`
	return fmt.Appendf(dst, "POST /login HTTP/1.1\r\nHost: soak\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}

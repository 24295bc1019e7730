package main

import (
	"fmt"
	"strconv"
	"strings"

	"weir/e2e/harness"
)

// A workload is a set of proxies that take turns in the same rounds: each of its variants under each of its loads.
// Every row is compared with the first, and Weir with its last release. With two loads, each variant is also compared with itself.
type workload struct {
	name, title string
	variants    []*variant
	loads       func(*scope) []*load
}

// A load is a policy and the requests that are sent to it.
type load struct {
	label  string
	policy string
	// releasedPolicy, if set, is the last release's edition of policy, whose newer fields that release would reject.
	releasedPolicy func(*scope) string
	env            map[string]string
	rule           string // the rule that decides every request, if several do
	limit          int    // the same limit, for the limiters that take no policy
	needsJWT       bool
	trustedHops    int
	sendsHeaders   bool // hold_headers is off
	isFlood        bool // all but the first request are to be refused
	// releaseMayCrash reports a crash of the last release's VM, which would otherwise fail the run.
	releaseMayCrash bool

	requests []string
	keys     int
	// keyOfRound, if set, sends a whole round to one key. The warm-up is round -1.
	keyOfRound func(round int) int

	// These are optional, and only for Weir. They run before the rounds and after.
	prepare func(*scope, *proxy)
	verify  func(*scope, *proxy) error
}

const (
	hotWorkload    = "hot"
	singleWorkload = "single"
	keysWorkload   = "keys"
	spreadWorkload = "spread"
	rulesWorkload  = "rules"
	tiersWorkload  = "tiers"
	loginsWorkload = "logins"
	floodWorkload  = "flood"
	routesWorkload = "routes"
	logWorkload    = "log"
	rangesWorkload = "ranges"

	clientHeader = "x-client"
	// ample is a limit that no run reaches.
	ample    = 1_000_000_000
	manyKeys = 100_000
)

var (
	onSharedData = []*variant{noFilter, released, onLocal}
	onBothStores = []*variant{noFilter, released, onLocal, releasedOnRedis, onRedis}
)

var workloads = []workload{
	{keysWorkload, "One rule, 100,000 keys", keysVariants, keysLoads},
	{rulesWorkload, "Three rules against one, each with 100,000 keys", []*variant{onRedis, onCluster}, rulesLoads},
	{hotWorkload, "One rule, one hot key", []*variant{noFilter, native, idle, leanIdle, released, onLocal, onRedis, peer}, hotLoads},
	{spreadWorkload, "100,000 keys against one", []*variant{onLocal, onRedis}, spreadLoads},
	{singleWorkload, "One rule, one connection", []*variant{released, onLocal}, hotLoads},
	{tiersWorkload, "policies/tiers.json, 50 users with tokens, jwt_authn in every proxy", onBothStores, tiersLoads},
	{loginsWorkload, "policies/simple.json, good logins to 1,000 accounts", onBothStores, loginLoads},
	// An Envoy with no filter refuses nothing, so the flood's baseline is local_ratelimit.
	{floodWorkload, "A flood from one key, refused", []*variant{native, released, onLocal, releasedOnRedis, onRedis, peer}, floodLoads},
	{routesWorkload, "Route rules, with requests to the same ten", onSharedData, routesLoads},
	{logWorkload, "Sliding logs that admit", onBothStores, logLoads},
	{rangesWorkload, "100,000 denied address ranges against none", []*variant{onRedis}, rangesLoads},
}

func workloadNames() (names []string) {
	for _, w := range workloads {
		names = append(names, w.name)
	}
	return append(names, streamsWorkload, bodiesWorkload)
}

// oneRule limits each value of clientHeader, with the default algorithm. Its window is so long that no count decays during a run.
func oneRule(label string, keys, limit int) *load {
	return &load{
		label: label, keys: keys, limit: limit,
		policy:   fmt.Sprintf(`{"rules": [{"name": "api", "key": "header:%s", "limit": "%d/365d"}]}`, clientHeader, limit),
		requests: []string{get("/api/items", clientHeader+": "+keyFormat)},
	}
}

func fromClient(key int) harness.Request {
	return harness.Request{Path: "/api/items", Header: harness.Header{clientHeader: fmt.Sprintf(keyFormat, key)}}
}

func hotLoads(*scope) []*load {
	hot := oneRule("1 key", 1, ample)
	hot.verify = verifyStoredCount
	return []*load{hot}
}

func keysLoads(*scope) []*load {
	many := oneRule("100,000 keys", manyKeys, ample)
	many.verify = verifyKeysAreKept
	return []*load{many}
}

func spreadLoads(s *scope) []*load { return append(hotLoads(s), keysLoads(s)...) }

// rulesLoads is the dearest case of three rules: no two requests in flight share a record under any of them.
func rulesLoads(s *scope) []*load {
	one, three := keysLoads(s)[0], keysLoads(s)[0]
	one.label, three.label, three.rule = "one rule", "three rules", "api"
	three.policy = fmt.Sprintf(`{"rules": [
		{"name": "api", "key": "header:%[1]s", "limit": "%[2]d/365d"},
		{"name": "get", "key": "header:%[1]s", "limit": "%[2]d/200d", "match": "GET /"},
		{"name": "item", "key": "header:%[1]s", "limit": "%[2]d/100d", "match": "/api/items"}]}`, clientHeader, ample)
	return []*load{one, three}
}

func floodLoads(*scope) []*load {
	flood := oneRule("", 1, 1)
	flood.isFlood = true
	return []*load{flood}
}

func tiersLoads(s *scope) []*load {
	const users = 50 // their tokens fit jwt_authn's cache
	tiers := shippedLoad(s, "policies/tiers.json")
	tiers.rule, tiers.needsJWT, tiers.keys, tiers.verify = "general", true, 1, verifyTokensWereKeys
	tiers.env = map[string]string{"RATE_LIMIT_REQUESTS_PER_MINUTE": strconv.Itoa(ample)}
	for user := range users {
		token := harness.Token(s, harness.Claims{"sub": fmt.Sprint("user-", user), "org": "acme", "role": "member"})
		tiers.requests = append(tiers.requests, get("/api/items", "Authorization: Bearer "+token))
	}
	return []*load{tiers}
}

func loginLoads(s *scope) []*load {
	logins := shippedLoad(s, "policies/simple.json")
	logins.rule, logins.keys = "lockout", 1000
	logins.env = map[string]string{"AUTH_LIMIT": fmt.Sprintf("%d/1m", ample), "LOCKOUT_IP_LIMIT": fmt.Sprintf("%d/15m", ample)}
	logins.requests = []string{postJSON("/auth/login", `{"email":"user`+keyFormat+`@example.com","password":"correct horse"}`)}
	return []*load{logins}
}

func routesLoads(*scope) []*load {
	const services, visited = 1000, 10
	var requests []string
	for service := services - 1; service >= 0; service -= services / visited {
		requests = append(requests, get(fmt.Sprintf("/service%03d/items", service)))
	}
	withRules := func(label string, n int) *load {
		var rules []string
		for service := services/n - 1; service < services; service += services / n {
			rules = append(rules, fmt.Sprintf(`{"name": "service%03[1]d", "match": "/service%03[1]d/", "limit": "%d/1h"}`, service, ample))
		}
		return &load{label: label, policy: `{"rules": [` + strings.Join(rules, ",\n") + `]}`, requests: requests, keys: 1}
	}
	return []*load{withRules("10 rules", visited), withRules("1,000 rules", services)}
}

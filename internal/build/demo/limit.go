package main

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"weir/config"
	"weir/config/route"
	"weir/internal/command/explain"
	"weir/internal/command/offline"
	"weir/limiter"
)

const (
	// tourAddress is one that the tour's other steps do not use, so its counts start at 0.
	tourAddress = "203.0.113.8"
	tourGuess   = `{"email": "ana@example.com", "password": "guess"}`

	// mostListed is how many statuses a step prints one by one, and mostSent the highest limit that it tries to reach.
	mostListed = 20
	mostSent   = 1000
)

// A probe is a request that an anonymous client can repeat until the policy refuses it.
type probe struct {
	method, path string
	// rule and quota are the tightest limit on it.
	rule  string
	quota limiter.Quota
	// isExact is true if exactly quota.Capacity requests pass, whenever they are sent.
	isExact bool
}

// isLogin reports whether the stand-in backend wants a password.
func (p probe) isLogin() bool {
	return p.method == "POST" && strings.Contains(strings.ToLower(p.path), "login")
}

// limitStep returns a step of the tour that runs into one of the policy's limits: a login's if there is one, or else the lowest.
func limitStep(policy *config.Policy) string {
	probes := probesOf(policy)
	if len(probes) == 0 {
		return "  The tour found no low limit on an anonymous client. To see which rules apply to a request, use weir explain.\n"
	}
	if slices.ContainsFunc(probes, probe.isLogin) {
		probes = slices.DeleteFunc(probes, func(p probe) bool { return !p.isLogin() })
	}
	p := slices.MinFunc(probes, func(a, b probe) int { return cmp.Compare(a.quota.Capacity, b.quota.Capacity) })

	about, flags, status := "Requests", "-H 'X-Forwarded-For: "+tourAddress+"'", "200 "
	if p.isLogin() {
		about, status = "Failed logins (the backend wants the password PASSWORD)", "401 "
	}
	if p.method != "GET" {
		flags += " -X " + p.method + " -d '" + tourGuess + "'"
	}
	about += fmt.Sprintf(" run into the rule %s, which allows %s.", p.rule, p.quota)
	n := int(p.quota.Capacity)
	if p.isExact && n <= mostListed {
		return fmt.Sprintf("  # %s Prints: %s429\n  for i in $(seq %d); do STATUS %s FIRST%s; done; echo\n", about, strings.Repeat(status, n), n+1, flags, p.path)
	}
	// A window may end meanwhile, so this sends more than two windows allow.
	return fmt.Sprintf("  # %s This counts the statuses.\n  curl -s -o /dev/null -w '%%{http_code}\\n' %s 'FIRST%s?try=[1-%d]' | sort | uniq -c\n", about, flags, p.path, 3*n)
}

// probesOf tries a request for each of the policy's patterns, and returns those that a limit within reach applies to.
func probesOf(policy *config.Policy) (probes []probe) {
	requests := []probe{{method: "GET", path: "/api/v1/hello"}}
	for _, rule := range policy.Rules.All {
		for _, pattern := range slices.Concat(rule.Match, rule.RouteSet.Patterns) {
			if request, ok := exampleOf(pattern); ok {
				requests = append(requests, request)
			}
		}
	}
	for _, p := range requests {
		p.findLimit(policy)
		if p.rule != "" && p.quota.Capacity <= mostSent {
			probes = append(probes, p)
		}
	}
	return probes
}

var (
	parameter = regexp.MustCompile(`\{[^}]*\}`)
	// shellSafe leaves out regular expressions too.
	shellSafe = regexp.MustCompile(`^/[\w./-]*$`)
)

func exampleOf(pattern *route.Pattern) (probe, bool) {
	path := parameter.ReplaceAllString(pattern.Path(), "1")
	if strings.HasPrefix(path, "*") {
		path = "/" + path
	}
	p := probe{method: "POST", path: strings.ReplaceAll(path, "*", "x")}
	if methods := pattern.Methods(); len(methods) > 0 && !slices.Contains(methods, p.method) {
		p.method = methods[0]
	}
	return p, shellSafe.MatchString(p.path) && p.method != "HEAD"
}

func (p *probe) findLimit(policy *config.Policy) {
	request := &offline.Request{
		Method: p.method, Target: p.path, Host: "127.0.0.1", Address: tourAddress + ":0",
		Headers: [][2]string{{"content-type", "application/x-www-form-urlencoded"}, {"x-forwarded-for", tourAddress}},
	}
	answer := &config.Upstream{Status: 200, GRPCStatus: -1}
	if p.method != "GET" {
		request.Body = []byte(tourGuess)
	}
	if p.isLogin() {
		answer.Status = 401
	}
	var path route.Path
	path.Set(p.path, policy.StrictPaths)
	for _, explained := range explain.Request(policy, nil, request).Rules {
		rule := policy.Rules.Named(explained.Name)
		if rule.IsConcurrency() || rule.Delay > 0 && !rule.DelaysOnlyIfBusy || rule.Count != nil && !rule.Count.Fit(answer) {
			continue
		}
		refusesWith429 := policy.ResponseFor(rule.Name, p.method, &path).Status == config.DefaultResponse.Status
		for _, check := range explained.Checks {
			for _, quota := range check.Quotas {
				if check.Action == limiter.Deny.String() && (p.rule == "" || quota.Capacity < p.quota.Capacity) {
					p.rule, p.quota = rule.Name, quota
					p.isExact = refusesWith429 && check.Cost == 1 && !strings.Contains(check.Key, "global=") && hasNoEdge(quota)
				}
			}
		}
	}
}

// hasNoEdge reports whether a few seconds of requests can neither cross the end of a window nor see a refill.
func hasNoEdge(quota limiter.Quota) bool {
	return (quota.Algorithm == limiter.AnchoredWindow || quota.Algorithm == limiter.SlidingLog) && quota.Window >= limiter.Minute
}

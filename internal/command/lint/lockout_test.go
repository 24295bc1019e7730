package lint

import (
	"strings"
	"testing"
)

func TestUnboundedResetNeedsAnAccountThatOnlyAPasswordClears(t *testing.T) {
	const noAccount = `; remove "reset", or add the account, as in "key": ["body:email", "ip"]`
	for key, want := range map[string]string{
		`ip`: noAccount, `global`: noAccount, `[host, ip]`: noAccount, `"claim:org"`: noAccount,
		`["header:user-agent", ip]`: noAccount, `"cookie:device"`: noAccount,
		`"claim:sub|ip"`: `remove "reset", or the alternatives to claim:sub`,
		`basic`:          `session cookie`, `[basic, ip]`: `remove "reset"`, `"body:email|basic"`: `session cookie`,

		`["body:email", ip]`: "", `"body:email|ip"`: "", `"claim:sub"`: "", `["query:username", ip]`: "",
		`"claim:sub|ip", when: {"claim:sub": "*"}`: "", `"path:id", match: "/users/{id}/login"`: "",
	} {
		wantWarning(t, "count: {status: 401}, reset: {status: 2xx}, max_cleared: unlimited, key: "+key, want)
		wantWarning(t, "count: {status: 401}, reset: {status: 2xx}, key: "+key, "")
	}
	wantWarning(t, "count: {status: 401}, key: ip", "")
	wantWarning(t, "count: {status: 401}, key: basic", "")
}

func TestALockoutNeedsALimitByAddressBehindIt(t *testing.T) {
	const lockout = `{name: l, match: POST /login, key: ["body:email", ip], limit: 3/15m, count: {status: [401, 403]}, reset: {status: 2xx}}`
	for guard, isEnough := range map[string]bool{
		`match: POST /login, count: {status: [401, 403]}`: true,
		`count: {status: 4xx}`:                            true,
		`match: /login`:                                   true,
		`count: {status: 401}`:                            false,
		`count: {status: 404}`:                            false,
		`count: {status: 4xx}, reset: {status: 2xx}`:      false,
		`count: {status: 4xx}, action: shadow`:            false,
		`count: {status: 4xx}, match: /signup`:            false,
	} {
		got := warningsOf(t, "rules: ["+lockout+", {name: g, key: ip, limit: 100/15m, "+guard+"}]")
		warned := len(got) > 0 && got[0].Path == "rules[0].key" && strings.Contains(got[0].Message, `"key": "ip" for the same requests, with the same "count" and no "reset"`)
		if warned == isEnough {
			t.Errorf("behind it %s: got %v", guard, got)
		}
	}
}

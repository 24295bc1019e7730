package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"weir/internal/command/admin"
	"weir/internal/testbed/testserver"
)

const tenantsPolicy = `
rules:
- {name: rate, key: "claim:org", limit: 60/m, override: {by: "claim:org"}}
- {name: budget, key: "claim:org", limit: 1000/month, override: {by: "claim:org"}}
- {name: keys, key: "header:x-key", limit: 9/h, override: {by: "header:x-key"}}
- {name: addresses, limit: 9/h, override: {by: ip}}
`

// wantOverrides compares "VALUE LIMIT RULES" for each override that is listed.
func (f *fleet) wantOverrides(want ...string) {
	f.t.Helper()
	var got []string
	for _, o := range weirJSON[[]admin.Override](f.t, f.args("override list", nil)...) {
		got = append(got, o.Value+" "+o.Limit+" "+strings.Join(o.Rules, ","))
	}
	if !slices.Equal(got, want) {
		f.t.Errorf("the overrides are %q, want %q", got, want)
	}
}

var overrideCases = map[string]func(*testing.T, *fleet){
	"its windows pick the rule": func(t *testing.T, f *fleet) {
		f.weir("override set", "claim:org", "acme", "50000000/month").want(t, 0)
		f.wantOverrides("acme 50000000/month budget")
		f.weir("override set", "claim:org", "acme", "600/1m").want(t, 0)
		f.weir("override set", "claim:org", "acme", "5/h").want(t, 1, "name the rule", "rate counts by 1m, budget counts by month")
		f.weir("override set", "claim:org", "globex", "deny").want(t, 0)
		f.wantOverrides("acme 600/1m rate", "acme 50000000/month budget", "globex deny rate,budget")
		f.weir("override unset", "claim:org", "acme").want(t, 0, "Removed the override of 50000000/month and 600/1m")
		f.wantOverrides("globex deny rate,budget")
	},
	"a rate leaves the budget that was set with the earlier rate": func(t *testing.T, f *fleet) {
		f.weir("override set", "claim:org", "acme", "600/1m,5000/month").want(t, 0)
		f.weir("override set", "claim:org", "acme", "700/1m").want(t, 0)
		f.wantOverrides("acme 700/1m rate", "acme 600/1m,5000/month budget")
	},
	"it names its rule": func(t *testing.T, f *fleet) {
		f.addAgo(time.Hour, f.layout().OverridesKey(), "by", "claim:org", "value", "acme", "limit", "7/d", "rule", "budget")
		f.weir("override set", "claim:org", "acme", "5/h", "--rule", "rate").want(t, 0, "5/h rate (--rule rate)")
		f.weir("override set", "claim:org", "acme", "6/m").want(t, 0, "none: another override of this value comes first under rate")
		f.wantOverrides("acme 6/m ", "acme 7/d budget", "acme 5/h rate")
		f.weir("override unset", "claim:org", "acme", "--rule", "rate").want(t, 0, "Removed the override of 5/h for claim:org acme under rate")
		f.wantOverrides("acme 6/m rate", "acme 7/d budget")
		f.weir("override unset", "claim:org", "acme").want(t, 0, "still has the override of 7/d; unset that with --rule budget")
		for _, rule := range []string{"keys", "rote"} {
			f.weir("override set", "claim:org", "acme", "5/h", "--rule", rule).want(t, 1, `no rule named "`+rule+`" takes overrides by claim:org`)
		}
		f.weir("override set", "claim:org", "acme", "deny", "--rule", "").want(t, 1, "want the name of a rule")
		f.wantOverrides("acme 7/d budget")
	},
	"it cannot tell a route's rule by its windows": func(t *testing.T, f *fleet) {
		route := "up=" + tempFile(t, "up.yaml", `rules: [{name: upload, limit: 9/d, override: {by: "header:x-key"}}]`)
		f.weir("override set", "header:x-key", "k", "50/d", "--route", route).want(t, 1, "would also replace the limit of keys")
		f.weir("override set", "header:x-key", "k", "50/d", "--route", route, "--rule", "upload").want(t, 0)
	},
	"a standing one returns": func(t *testing.T, f *fleet) {
		stream := f.layout().OverridesKey()
		f.addAgo(time.Hour, stream, "by", "claim:org", "value", "acme", "limit", "100/m")
		f.addAgo(time.Minute, stream, "by", "claim:org", "value", "acme", "limit", "200/m", "for_ms", "5000")
		f.wantOverrides("acme 100/m rate")
		f.weir("override set", "claim:org", "acme", "deny", "--for", "2h").want(t, 0, "deny for 2h0m0s, then 100/m rate,budget")
		f.weir("override list").want(t, 0, "deny for 2h0m0s, then 100/m")
		f.weir("override unset", "claim:org", "acme").want(t, 0)
		f.wantOverrides()
	},
	"a secret that an application wrote in clear goes with it": func(t *testing.T, f *fleet) {
		stream := f.layout().OverridesKey()
		f.addAgo(time.Hour, stream, "by", "header:x-key", "value", "s3cret", "limit", "100/h")
		f.wantOverrides("s3cret 100/h keys")
		f.weir("override set", "header:x-key", "s3cret", "200/h", "--for", "1h").want(t, 0, "then 100/h")
		removal := f.weir("override unset", "header:x-key", "s3cret")
		removal.want(t, 0, "Removed")
		if written := fmt.Sprint(removal, f.client.XRange(t.Context(), stream, "-", "+").Val()); strings.Contains(written, "s3cret") {
			t.Errorf("the secret is in %s", written)
		}
		f.wantOverrides()
	},
	"a look-up writes nothing": func(t *testing.T, f *fleet) {
		f.expect("/;claim:org=acme", 200)
		f.addAgo(time.Hour, f.layout().OverridesKey(), "by", "claim:org", "value", "acme", "limit", "deny")
		f.weir("status", "claim:org=acme").want(t, 0, "rate limited", "deny")
		if f.client.Exists(t.Context(), f.layout().OverridesIndexKey()).Val() != 0 {
			t.Error("status has indexed the stream")
		}
	},
	"a slip of the prefix length is an error": func(t *testing.T, f *fleet) {
		f.weir("override set", "ip", "203.0.113.77/2", "deny").want(t, 1, "192.0.0.0/2 or the one address 203.0.113.77")
		f.wantOverrides()
		f.addAgo(time.Hour, f.layout().OverridesKey(), "by", "ip", "value", "203.0.113.77/2", "limit", "deny")
		f.weir("override list").want(t, 0, "warning: ip 203.0.113.77/2: 203.0.113.77/2 could be")
		f.weir("override unset", "ip", "203.0.113.77/2").want(t, 0, "Removed")
	},
}

func TestRunTimeOverrides(t *testing.T) {
	server := testserver.Redis(t)
	for name, test := range overrideCases {
		t.Run(name, func(t *testing.T) { test(t, newFleetWith(t, server.Client, tenantsPolicy, "--redis", server.Addr)) })
	}
}

package main

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	goredis "github.com/redis/go-redis/v9"

	"weir/internal/command/admin"
	"weir/internal/testbed/testserver"
	"weir/limiter"
)

const (
	anaAtHome = "/login;body:email=ana@example.com"
	anaAtWork = anaAtHome + ";ip=2001:db8::7"
	bo        = "/login;body:email=bo@example.com"
)

func keys(args ...string) []string { return args }

var redisCases = map[string]func(*testing.T, *fleet){
	"an email alone finds and frees its locks": func(t *testing.T, f *fleet) {
		for _, caller := range []string{anaAtHome, anaAtWork, bo} {
			f.expect(caller, 401, 401, 429)
		}
		got := f.wantStatus(keys(" ÁNA@example.com"), "lockout locked", "lockout locked", "quota ok")[0]
		if got.Used != 2 || got.Limit != "2/15m" || got.Refusals != 1 || got.RetryAfter < 800 || got.RetryAfter > 900 {
			t.Errorf("got %+v", got)
		}
		f.wantStatus(keys(got.Key), "lockout locked")
		f.wantStatus(keys("192.0.2.1"), "lockout locked", "lockout locked")
		f.wantStatus(keys("2001:db8::ffff", "ana@example.com", "--rule", "lockout"), "lockout locked")

		f.weir("unlock", "ana@example.com").want(t, 0, "Cleared:", "lockout locked")
		f.wantStatus(keys("ana@example.com"), "quota ok")
		f.expect(anaAtHome, 200)
		f.expect(anaAtWork, 200)
		f.expect(bo, 429)
		f.weir("unlock", "ana@example.com").want(t, 0, "Nothing refuses this key")
		f.weir("unlock", "ana@example.com", "--rule", "quota").want(t, 0, "quota ok")
		f.wantStatus(keys("ana@example.com"))
	},
	"status charges nothing": func(_ *testing.T, f *fleet) {
		f.expect("/api/a", 200)
		f.wantStatus(keys("192.0.2.1"), "api ok")
		f.expect("/api/a", 200, 429)
	},
	"fallbacks and routes": func(t *testing.T, f *fleet) {
		const user = ";claim:sub=a b,c=d{#}"
		f.expect("/api/7/export"+user, 200, 429)
		f.expect("/api/a"+user, 200)
		got := f.wantStatus(keys("a b,c=d{#}"), "api ok", "api[GET /api/{id}/export] limited")
		f.wantStatus(keys(got[0].Key, "--rule", "api"), "api ok", "api[GET /api/{id}/export] limited")
		f.wantStatus(keys("claim:client=a b,c=d{#}"))

		f.weir("block", "cy", "--rule", "api", "--for", "1h").want(t, 1, "could be claim:client or claim:sub")
		f.weir("block", "claim:sub=cy", "--rule", "api", "--for", "1h").want(t, 0, "api blocked 1h0m0s")
		f.expect("/api/a;claim:sub=cy", 429)
		f.expect("/api/7/export;claim:sub=cy", 429)
		f.expect("/api/a;claim:client=cy", 200)
		f.weir("block", "[::ffff:192.0.2.1]:80", "--rule", "api", "--for", "1h").want(t, 0, "ip=192.0.2.1")
		f.expect("/api/a", 429)
		f.weir("unlock", "cy").want(t, 0)
		f.expect("/api/7/export;claim:sub=cy", 200)
	},
	"a bucket stands under each of its rules": func(t *testing.T, f *fleet) {
		f.expect("/mail", 200)
		f.wantStatus(keys("192.0.2.1"), "mail ok", "sms limited")
		f.weir("unlock", "192.0.2.1", "--rule", "sms").want(t, 0)
		f.expect("/sms", 200, 429)
	},
	"rules of a route": func(t *testing.T, f *fleet) {
		block := keys("192.0.2.8", "--rule", "upload", "--for", "1m", "--route", f.routeFlag())
		f.weir("block", block...).want(t, 1, "name one with --virtual-host")
		f.weir("block", append(block, "--virtual-host", "a.test:443")...).want(t, 0)
		f.expect("/;route=up load;ip=192.0.2.8", 429)

		f.expect("/;route=up load", 200, 429)
		f.wantStatus(keys("192.0.2.1", "--route", f.routeFlag()), "upload@a.test:443/up load limited")
		f.wantStatus(keys("192.0.2.1", "--rule", "upload"), "upload@a.test:443/up load unknown")
		f.weir("unlock", "192.0.2.1").want(t, 0)
		f.expect("/;route=up load", 200)
		f.weir("block", "192.0.2.9", "--rule", "upload", "--for", "1m", "--route", f.routeFlag()).want(t, 0)
		f.expect("/;route=up load;ip=192.0.2.9", 429)
	},
	"a block on part of a key": func(t *testing.T, f *fleet) {
		f.weir("block", "ana@example.com", "--rule", "lockout", "--for", "1d").want(t, 1, "give every part")
		f.expect(anaAtHome, 401)
		f.weir("block", "ana@example.com", "--rule", "lockout", "--for", "1d").want(t, 0, "only the keys that it has seen")
		f.expect(anaAtHome, 429)
		f.weir("block", "192.0.2.1", "BO@example.com", "--rule", "lockout", "--for", "1d").want(t, 0, `only if the policy's "secret" is the same`)
		f.expect(bo, 429)
	},
	"blocks that would not apply": func(t *testing.T, f *fleet) {
		f.weir("block", "192.0.2.1", "--rule", "free", "--for", "1h").want(t, 1, "free is unlimited")
		f.weir("block", "k", "--rule", "keys", "--for", "1h").want(t, 0, "does not apply where keys is unlimited")
		f.weir("block", "Ana", "--rule", "basic", "--for", "1h").want(t, 0, "blocked (shadow)", "not enforced")
		f.wantStatus(keys("ANA"), "basic blocked")
		f.weir("block", "ana", "--rule", "mail", "--for", "1h").want(t, 1, `mail counts by ip, which has no place for "ana"`)
		f.weir("block", "ana", "--rule", "mail").want(t, 1, "needs --rule NAME and --for DURATION")
	},
	"mistakes are not a clean record": func(t *testing.T, f *fleet) {
		f.weir("status", "ana", "--rule", "lokout").want(t, 1, `no enabled rule named "lokout"`)
		f.weir("unlock", "lockout", "ana").want(t, 1, "write --rule lockout")
		f.weir("unlock", "").want(t, 1, "a key is empty")
		f.weir("unlock", "*").want(t, 0, "No rule has a record", "secret (set here)")
	},
	"a block that would stop nobody is an error": func(t *testing.T, f *fleet) {
		for want, commands := range map[string][]string{
			"a key cannot contain a range": {
				"192.0.2.0/24 --rule mail", "ip=192.0.2.0/24 --rule mail", "192.0.2.0/24 --rule user", "2001:db8::/48 --rule mail", "192.0.2.* --rule user",
				"192.0.2.1-192.0.2.9 --rule user", "192.0.2.1,192.0.2.2 --rule user", "ana 192.0.2.0/24 --rule lockout",
			},
			"looks like a pattern or a list":    {"*@example.com --rule quota", "ana,bo --rule user", "* --rule user"},
			"would be taken for body:email":     {"192.0.2.1 --rule quota", "192.0.2.1 192.0.2.2 --rule lockout"},
			"the words name one key":            {"192.0.2.1 192.0.2.2 --rule mail"},
			"one count for all callers":         {"192.0.2.1 --rule everyone"},
			`10.0.0.1, because of its "unless"`: {"10.0.0.1 --rule windows"},
		} {
			for _, command := range commands {
				f.weir("block", strings.Fields(command+" --for 1h")...).want(t, 1, want)
			}
		}
		f.weir("status", "192.0.2.0/24").want(t, 1, "a key cannot contain a range")
	},
	"a block on what only looks like several callers": func(t *testing.T, f *fleet) {
		for command, request := range map[string]string{
			"192.0.2.5/32 --rule mail": "/mail;ip=192.0.2.5", "2001:db8::/64 --rule mail": "/mail;ip=2001:db8::9", "global=all --rule everyone": "/everyone",
			"auth0|17 --rule user": "/user;claim:sub=auth0|17", "claim:sub=a* --rule user": "/user;claim:sub=a*",
		} {
			f.weir("block", strings.Fields(command+" --for 1h")...).want(t, 0, "blocked")
			f.expect(request, 429)
		}
		f.weir("block", "192.0.2.1", "--rule", "user", "--for", "1h").want(t, 0, "requests that have claim:sub are counted by that")
	},
	"several words name one key": func(t *testing.T, f *fleet) {
		f.expect(anaAtHome, 401, 401, 429)
		f.expect(bo, 401, 401, 429)
		f.weir("unlock", "ana@example.com", "bo@example.com").want(t, 0, "the 2 words name one key", "once for each")
		f.weir("unlock", "ana@example.com,bo@example.com").want(t, 0, "names one key", "once for each")
		f.expect(bo, 429)
	},
	"status shows every window": func(t *testing.T, f *fleet) {
		f.expect("/windows", 200, 200, 429)
		f.weir("status", "192.0.2.1").want(t, 0, "windows limited", "2 2/1h 1 ip=192.0.2.1 windows ok - 2 1000/month 1 ip=192.0.2.1")
		got := f.wantStatus(keys("192.0.2.1"), "windows limited")[0]
		if len(got.Windows) != 2 || got.Limit != "2/1h" || got.Windows[1] != (admin.Window{Limit: "1000/month", State: admin.OK, Used: 2}) {
			t.Errorf("got %+v", got)
		}
		f.expect("/windows", 429)
	},
	"overrides that mislead are set, with a warning": func(t *testing.T, f *fleet) {
		for _, limit := range []string{"0/1m", "0", "0/s,0/d"} {
			f.weir("override set", "claim:org", "acme", limit).want(t, 0, "makes the caller unlimited", `"deny"`)
		}
		f.weir("override list").want(t, 0, "warning: claim:org acme: a count of 0")
		f.weir("override set", "header:x-key", "foo*", "1/m").want(t, 0, `"foo*" is compared as exact text`)
		if got := f.weir("override set", "claim:org", "acme", "0/s,9/m"); got.code != 0 || got.stderr != "" {
			t.Errorf("got %+v", got)
		}
	},
	"top": func(t *testing.T, f *fleet) {
		for i := range 3 {
			f.expect(fmt.Sprint("/sms;ip=192.0.2.", i), []int{200, 429, 429, 429}[:i+2]...)
		}
		f.expect(bo, 401, 401, 429)
		probe := limiter.Op{Kind: limiter.Block, Key: limiter.Key(nil).AppendCounter("!probe").AppendPart("route", "1"), Penalty: limiter.Penalty{Steps: []limiter.Duration{limiter.Hour}}}
		f.apply(&probe)
		probe.Kind = limiter.Take
		f.apply(&probe)
		f.client.Set(t.Context(), f.layout().Root()+"stray:ip=192.0.2.1", "text", 0)

		f.weir("top", "-n", "2").want(t, 0, "REFUSALS COUNTER KEY 3 @sent ip=192.0.2.2 2 @sent ip=192.0.2.1")
		for want, args := range map[int][]string{4: nil, 3: {"--rule", "sms"}, 2: {"-n", "2"}, 1: {"--rule", "lockout"}} {
			if got := weirJSON[[]admin.Offender](t, f.args("top", args)...); len(got) != want {
				t.Errorf("top %q: got %+v, want %d keys", args, got, want)
			}
		}
	},
	"overrides": func(t *testing.T, f *fleet) {
		f.expect("/api/a;claim:sub=u", 200, 200)
		f.weir("override set", "claim:org", "acme", "9").want(t, 0, "claim:org acme 9 api")
		f.weir("status", "u").want(t, 0, "api limited", "--with claim:org=VALUE")
		f.weir("status", "u", "--with", "claim:org=acme").want(t, 0, "api ok - 2 9/1h")

		digest := fmt.Sprintf("sha256:%x", sha256.Sum256([]byte("s3cret")))
		f.weir("override set", "header:X-Key", "s3cret", "1/m").want(t, 0, "header:x-key "+digest)
		if stream := fmt.Sprint(f.client.XRange(t.Context(), f.layout().OverridesKey(), "-", "+").Val()); strings.Contains(stream, "s3cret") {
			t.Errorf("the key is in Redis: %s", stream)
		}
		f.weir("override unset", "claim:org", "acme").want(t, 0, "Removed")
		f.weir("override unset", "claim:org", "acme").want(t, 0, "No override")
		if got := weirJSON[[]admin.Override](t, f.args("override list", nil)...); len(got) != 1 || got[0].Value != digest {
			t.Errorf("got %+v", got)
		}
		f.weir("override unset", "header:x-key", "s3cret").want(t, 0, "Removed")
		f.weir("override list").want(t, 0, "No override")

		f.weir("override set", "claim:team", "a", "1/m").want(t, 1, `no rule has "override": {"by": "claim:team"}`)
		f.weir("override set", "header:x-key", "a", "5").want(t, 1, "keys: want a count with its window")
		f.weir("override set", "claim:org", "a", "lots").want(t, 1, "want a limit")
	},
	"overrides that applications wrote": func(t *testing.T, f *fleet) {
		pipeline := f.client.Pipeline()
		add := func(by, value, limit string) {
			pipeline.XAdd(t.Context(), &goredis.XAddArgs{Stream: f.layout().OverridesKey(), Values: []string{"by", by, "value", value, "limit", limit}})
		}
		for i := range 2500 {
			add("claim:org", fmt.Sprint(i%2100), "1/m")
		}
		add("clam:org", "\x1b[2J", "1/m")
		if _, err := pipeline.Exec(t.Context()); err != nil {
			t.Fatal(err)
		}
		if got := weirJSON[[]admin.Override](t, f.args("override list", nil)...); len(got) != 2101 {
			t.Errorf("got %d overrides, want 2101", len(got))
		}
		f.weir("override list").want(t, 0, `clam:org "\x1b[2J" 1/m none: unknown source`)
	},
}

func runRedisCases(t *testing.T, client goredis.UniversalClient, flags ...string) {
	for name, test := range redisCases {
		t.Run(name, func(t *testing.T) { test(t, newFleet(t, client, "", flags...)) })
	}
}

func TestOnOneRedis(t *testing.T) {
	server := testserver.Redis(t)
	t.Setenv(addressVariable, server.Addr)
	runRedisCases(t, server.Client)
}

func TestOnACluster(t *testing.T) {
	cluster := testserver.RedisCluster(t, testserver.WithPassword("pw"))
	t.Setenv(passwordVariable, "pw")
	runRedisCases(t, cluster.Client, "--redis", cluster.Addrs()[0])
}

func TestOnTLSWithAPassword(t *testing.T) {
	server := testserver.Redis(t, testserver.WithTLS(), testserver.WithPassword("pw"))
	f := newFleet(t, server.Client, "", "--redis", server.Addr)
	trusting := []string{"--redis-tls", "--redis-ca-file", server.CAFile}
	t.Setenv(passwordVariable, "")
	f.weir("top").want(t, 1, "it may speak only TLS")
	f.weir("top", "--redis-tls").want(t, 1, "certificate")
	f.weir("top", trusting...).want(t, 1, "it needs a password")
	f.weir("top", append(trusting, "--redis-server-name", "other.test")...).want(t, 1, "not other.test")
	t.Setenv(passwordVariable, "wrong")
	f.weir("top", trusting...).want(t, 1, "WRONGPASS")

	t.Setenv("OPERATOR", "operator-pw")
	if err := server.Client.ACLSetUser(t.Context(), "operator", "on", ">operator-pw", "~*", "+@all", "-info").Err(); err != nil {
		t.Fatal(err)
	}
	runRedisCases(t, server.Client, append(trusting, "--redis", server.Addr, "--redis-username", "operator", "--redis-password-env", "OPERATOR")...)
}

func TestKeysAreFoundWhenEverythingIsHashed(t *testing.T) {
	server := testserver.Redis(t)
	f := newFleet(t, server.Client, "hash: all", "--redis", server.Addr)
	f.expect(anaAtWork, 401, 401)
	key := f.wantStatus(keys("2001:db8::/64"), "lockout locked")[0].Key
	_, address, _ := strings.Cut(key, "ip=")
	f.wantStatus(keys(address), "lockout locked")
	f.weir("unlock", key, "--rule", "lockout").want(t, 0, "Cleared")
	f.weir("block", key, "--rule", "lockout", "--for", "1h").want(t, 0)
	f.expect(anaAtWork, 429)
}

func TestNoRedisToTalkTo(t *testing.T) {
	t.Setenv(addressVariable, "")
	local := tempFile(t, "p.yaml", "rules: []")
	weir(t, "top", local).want(t, 1, "local store, which only status, unlock and block can reach, with --proxy")
	weir(t, "top", local, "--redis", testserver.FreeAddr(t)).want(t, 1, "connection refused")
	weir(t, "top", local, "--redis", "localhost").want(t, 1, "as HOST:PORT")
}

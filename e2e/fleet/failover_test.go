package fleet

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
	"weir/internal/testbed/testserver/faultproxy"
)

const failoverPolicy = `{"store": {"timeout": "2s"}, "on_store_error": "deny", "rules": [
	{"name": "api", "match": "/api", "limit": "3/h"},
	{"name": "lockout", "match": "/login", "key": "body:email", "limit": "1/h", "count": {"status": 401}}
]}`

// A pair is a master and its replica, behind one address.
type pair struct {
	master, replica *testserver.RedisServer
	address         *faultproxy.Proxy
}

func startPair(t *testing.T, options ...testserver.RedisOption) *pair {
	options = append(options, testserver.WithArgs("--repl-diskless-sync-delay", "0"))
	p := &pair{master: testserver.Redis(t, options...), replica: testserver.Redis(t, options...)}
	p.address = faultproxy.Start(t, p.master.Addr)
	p.follow(t)
	return p
}

func (p *pair) follow(t *testing.T) {
	host, port, _ := net.SplitHostPort(p.master.Addr)
	check(t, p.replica.Client.Do(t.Context(), "REPLICAOF", host, port).Err())
	harness.Eventually(t, func() error {
		if info := p.replica.Client.Info(t.Context(), "replication").Val(); !strings.Contains(info, "master_link_status:up") {
			return fmt.Errorf("the replica says %s", info)
		}
		return nil
	})
}

// swapRoles leaves the address, and every open connection, with the old master.
func (p *pair) swapRoles(t *testing.T) {
	p.master, p.replica = p.replica, p.master
	check(t, p.master.Client.Do(t.Context(), "REPLICAOF", "NO", "ONE").Err())
	p.follow(t)
}

// moveAddress waits until every worker counts again.
func (p *pair) moveAddress(t *testing.T, f fleet) {
	p.address.Redirect(p.master.Addr)
	moved := time.Now()
	f.awaitAll(t, func() harness.Request { return harness.Request{Path: "/api", From: harness.NewClientIP()} }, hasLimit("3"))
	t.Logf("counted again after %s", time.Since(moved))
}

func TestAFailoverBehindOneAddress(t *testing.T) {
	p := startPair(t, testserver.WithPassword(harness.StorePassword))
	applyManual(t, p.master)
	applyManual(t, p.replica)
	options := asUser(harness.OnRedis(&testserver.RedisServer{Addr: p.address.Addr, Password: harness.StorePassword}))
	options.Policy = harness.Anchored(t, failoverPolicy)
	f := borrowFleet(t, options)
	guess := harness.Login("/login", "ana@example.com", "wrong")
	f.a.Expect(t, guess, 401, 429)
	f.awaitAll(t, func() harness.Request { return harness.Request{Path: "/api", From: harness.NewClientIP()} }, hasLimit("3"))
	awaitRenewals := func(more int64) {
		const timeouts = "cluster.weir_redis_upstream.upstream_rq_timeout"
		wanted := map[*harness.Envoy]int64{f.a: f.a.Stat(t, timeouts) + more, f.b: f.b.Stat(t, timeouts) + more}
		harness.Eventually(t, func() error {
			for envoy, want := range wanted {
				if got := envoy.Stat(t, timeouts); got < want {
					return fmt.Errorf("%d connections have been renewed, want %d", got, want)
				}
			}
			return nil
		})
	}

	t.Run("locks hold until the address moves", func(t *testing.T) {
		load := harness.StartLoad(t, guess, f.a, f.b)
		p.swapRoles(t)
		awaitRenewals(2)
		p.moveAddress(t, f)
		tally := load.Stop(t)
		tally.Want(t, harness.Tally{429: tally[429]})
	})
	t.Run("idle workers follow it back", func(t *testing.T) {
		harness.Eventually(t, func() error {
			if info := p.replica.Client.Info(t.Context(), "clients").Val(); !strings.Contains(info, "blocked_clients:0\r") {
				return fmt.Errorf("the old master still has %s", info)
			}
			return nil
		})
		p.address.Redirect(p.replica.Addr)
		p.swapRoles(t)
		awaitRenewals(2)
		harness.Parallel(t, 16, harness.Request{Path: "/api", From: harness.NewClientIP()}, f.a, f.b).Want(t, harness.Tally{200: 3, 429: 13})
	})
}

func TestAFailoverBehindWebdis(t *testing.T) {
	p := startPair(t)
	webdis := testserver.Webdis(t, p.address.Addr, testserver.WithThreads(4))
	f := borrowFleet(t, harness.Options{Policy: harness.Anchored(t, failoverPolicy), Store: harness.OnWebdis(webdis)})
	f.awaitAll(t, func() harness.Request { return harness.Request{Path: "/api", From: harness.NewClientIP()} }, hasLimit("3"))
	p.swapRoles(t)
	p.moveAddress(t, f)
}

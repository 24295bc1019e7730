package fleet

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
	"weir/internal/testbed/testserver/faultproxy"
)

const (
	outageTimeout = 500 * time.Millisecond
	outagePolicy  = `{"store": {"timeout": "500ms"}, "rules": [
		{"name": "load", "match": "/load", "limit": "1000000/h"},
		{"name": "allow", "match": "/allow", "limit": "3/h"},
		{"name": "local", "match": "/local", "limit": "3/h", "on_store_error": "local"},
		{"name": "deny", "match": "/deny", "limit": "3/h", "on_store_error": "deny"},
		{"name": "lockout", "match": "/login", "key": "body:email", "limit": "3/h", "count": {"status": [401]}, "on_store_error": "local"}
	]}`
	longestRecovery = 5 * time.Second
)

func TestOutages(t *testing.T) {
	redis := testserver.Redis(t)
	network := faultproxy.Start(t, redis.Addr)
	network.Refuse()
	f := borrowFleet(t, harness.Options{Policy: harness.Anchored(t, outagePolicy), Store: harness.OnRedisAt(network.Addr)})
	command := func(t *testing.T, args ...any) func() {
		return func() { check(t, redis.Client.Do(t.Context(), args...).Err()) }
	}

	t.Run("absent at start", func(t *testing.T) { checkOutage(t, f, nil, network.Heal) })
	t.Run("killed", func(t *testing.T) { checkOutage(t, f, redis.Kill, redis.Restart) })
	t.Run("frozen", func(t *testing.T) { checkOutage(t, f, redis.Freeze, redis.Thaw) })
	t.Run("silent", func(t *testing.T) { checkOutage(t, f, network.Silence, network.Heal) })
	t.Run("slower than the timeout", func(t *testing.T) {
		checkOutage(t, f, func() { network.Delay(outageTimeout * 3 / 2) }, network.Heal)
	})
	t.Run("cut in mid-reply", func(t *testing.T) { checkOutage(t, f, func() { network.CutAfter(9) }, network.Heal) })
	t.Run("read-only", func(t *testing.T) {
		host, port, err := net.SplitHostPort(testserver.FreeAddr(t))
		check(t, err)
		checkOutage(t, f, command(t, "REPLICAOF", host, port), command(t, "REPLICAOF", "NO", "ONE"))
	})
	t.Run("out of memory", func(t *testing.T) {
		checkOutage(t, f, command(t, "CONFIG", "SET", "maxmemory", "1"), command(t, "CONFIG", "SET", "maxmemory", "0"))
	})
	for name, replies := range map[string][]string{
		"not RESP":        {"\x00\xff\r\n", "$x\r\n"},
		"the wrong shape": {"+OK\r\n", ":1\r\n", "$-1\r\n", "$3\r\nabc\r\n", "*2\r\n*0\r\n$0\r\n\r\n", "-NOSCRIPT\r\n", "$72\r\n" + strings.Repeat("\xff", 72) + "\r\n"},
	} {
		t.Run("garbage: "+name, func(t *testing.T) {
			var stop func()
			checkOutage(t, f,
				func() { network.Refuse(); stop = serveGarbage(t, network.Addr, replies) },
				func() { stop(); network.Heal() })
		})
	}

	t.Run("deny for the whole policy, and an unknown cluster", func(t *testing.T) {
		f.apply(t, harness.Setup{Policy: `{"store": {"cluster": "misspelt"}, "on_store_error": "deny", "rules": [
			{"name": "closed", "match": "/closed", "limit": "3/h"},
			{"name": "open", "match": "/open", "limit": "1/h", "on_store_error": "allow"}
		]}`})
		f.each(t, func(t *testing.T, envoy *harness.Envoy) {
			envoy.Expect(t, harness.Request{Path: "/closed"}, 503)
			envoy.Expect(t, harness.Request{Path: "/open"}, 200, 200)
			envoy.AwaitLog(t, `cluster \"misspelt\"`)
			for line := range strings.Lines(envoy.Log()) {
				if strings.Contains(line, `\"misspelt\"`) && !strings.Contains(line, "[error]") {
					t.Errorf("not logged as an error: %s", line)
				}
			}
		})
	})
}

// checkOutage takes a fleet with outagePolicy through an outage and a recovery, under load. With a nil begin, the outage has already begun.
func checkOutage(t *testing.T, f fleet, begin, end func()) {
	logged := []int{len(storeEvents(t, f.a)), len(storeEvents(t, f.b))}
	load := harness.StartLoad(t, harness.Request{Path: "/load"}, f.a, f.b)
	load.Await(t, 30)
	if begin != nil {
		begin()
	} else {
		logged = []int{0, 0}
	}
	end = sync.OnceFunc(end)
	defer end()

	for _, envoy := range f.both() {
		envoy.AwaitMetric(t, "weir_breaker_open", 1)
	}
	for _, envoy := range f.both() {
		checkFallbacks(t, envoy)
	}
	load.Await(t, 100)

	end()
	returned := time.Now()
	f.awaitAll(t, func() harness.Request { return harness.Request{Path: "/allow", From: harness.NewClientIP()} }, hasLimit("3"))
	if took := time.Since(returned); took > longestRecovery {
		t.Errorf("counting resumed after %s, want %s at most", took, longestRecovery)
	}
	tally := load.Stop(t)
	tally.Want(t, harness.Tally{200: tally[200]})

	for i, envoy := range f.both() {
		envoy.AwaitMetric(t, "weir_breaker_open", 0)
		harness.Eventually(t, func() error {
			got, want := storeEvents(t, envoy)[logged[i]:], []string{"store_down", "store_up"}
			if f.mayRelapse {
				want = slices.Repeat(want, max(len(got)/2, 1))
			}
			if !slices.Equal(got, want) {
				return fmt.Errorf("logged %v, want %v", got, want)
			}
			return nil
		})
	}
	// The requests above may have missed a worker, whose circuit breaker then stays open until its next probe.
	harness.Eventually(t, func() error {
		if got := harness.Parallel(t, 16, harness.Request{Path: "/deny", From: harness.NewClientIP()}, f.a, f.b); got[200] != 3 || got[429] != 13 {
			return fmt.Errorf("after the outage: statuses %v, want 3 to pass and 13 to be refused", got)
		}
		return nil
	})
}

func checkFallbacks(t *testing.T, envoy *harness.Envoy) {
	from := harness.NewClientIP()
	envoy.Expect(t, harness.Request{Path: "/deny", From: from}, 503).WantHeader(t, harness.Header{"Retry-After": "1"})
	harness.Parallel(t, 8, harness.Request{Path: "/local", From: from}, envoy).Want(t, harness.Tally{200: 3, 429: 5})
	harness.Parallel(t, 8, harness.Login("/login", from+"@example.com", "wrong"), envoy).Want(t, harness.Tally{401: 3, 429: 5})

	// If each request waited for the timeout, these would take ten seconds.
	start := time.Now()
	for range 20 {
		envoy.Expect(t, harness.Request{Path: "/allow", From: harness.NewClientIP()}, 200).WantHeader(t, harness.Header{"X-RateLimit-Limit": ""})
	}
	if took := time.Since(start); took >= 20*outageTimeout {
		t.Errorf("20 requests took %s with the breaker open", took)
	}
}

func storeEvents(t *testing.T, envoy *harness.Envoy) (kinds []string) {
	for _, event := range envoy.Events(t) {
		if strings.HasPrefix(event.Event, "store_") {
			kinds = append(kinds, event.Event)
		}
	}
	return kinds
}

// serveGarbage stands in for Redis, and answers each command with the next of the replies.
// It never sends two: a reply that nobody asked for crashes the redis_proxy of Envoy 1.36, with or without Weir.
func serveGarbage(t *testing.T, addr string, replies []string) (stop func()) {
	listener, err := net.Listen("tcp", addr)
	check(t, err)
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			defer conn.Close()
			go func() {
				for commands, i := bufio.NewReader(conn), 0; skipCommand(commands) == nil; i++ {
					_, _ = io.WriteString(conn, replies[i%len(replies)])
				}
			}()
		}
	}()
	return func() {
		_ = listener.Close()
		<-closed
	}
}

func skipCommand(r *bufio.Reader) error {
	var words, size int
	_, err := fmt.Fscanf(r, "*%d\n", &words)
	for ; err == nil && words > 0; words-- {
		_, err = fmt.Fscanf(r, "$%d\n", &size)
		if err == nil {
			_, err = r.Discard(size + len("\r\n"))
		}
	}
	return err
}

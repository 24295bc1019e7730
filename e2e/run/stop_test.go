package run_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

// reservingRules hold something for each request in flight: a login attempt, or a slot.
const reservingRules = `
  {"name": "lockout", "match": "POST /login/*", "key": "body:email", "limit": "3/15m", "count": {"status": 401}, "reset": {"status": "2xx"}},
  {"name": "slots", "match": "/slot/*", "algorithm": "concurrency", "limit": 2}`

func TestAStopSettlesWhatIsInFlight(t *testing.T) {
	t.Parallel()
	dir, redis, backend := t.TempDir(), testserver.Redis(t), harness.NewBackend(t)
	write(t, dir, "policy.json", `{"store": {"timeout": "20s"}, "rules": [`+reservingRules+`]}`)
	next := func(t *testing.T, version envoybin.Version, flags ...string) *proxy {
		t.Helper()
		cmd, listen := weirRun(t, dir, version, append(flags, "policy.json", "--upstream", "http://"+backend.Addr, "--redis", redis.Addr)...)
		return start(t, cmd, listen)
	}
	wantAllAttempts := func(t *testing.T, p *proxy, email string) {
		t.Helper()
		p.Expect(t, harness.Login("/login/now", email, "guess"), 401, 401, 401, 429)
	}

	t.Run("SIGTERM to every process, as systemd sends it, lets logins end", func(t *testing.T) {
		accessLog := filepath.Join(dir, "access.log")
		p := next(t, envoybin.Newest, "--drain-timeout", "10m", "--access-log", accessLog)
		logins, release := p.beginLogins(t, backend, "ana@example.com")
		idle := p.SendHead(t, "GET /")
		idle.Response(t).Want(t, 200)

		must(t, syscall.Kill(p.envoyPID(t), syscall.SIGTERM))
		p.signal(t, syscall.SIGTERM)
		p.awaitOutput(t, 0, "requests in flight: 3")
		awaitClosed(t, p.Addr)
		release()
		for _, login := range logins {
			login.Want(t, 200)
		}
		p.wantCleanExit(t)
		if log, err := os.ReadFile(accessLog); strings.Count(string(log), "/login/") != len(logins) {
			t.Errorf("%v; the access log lacks the last requests:\n%s", err, log)
		}
	})
	t.Run("requests that outlast the timeout are ended", func(t *testing.T) {
		p := next(t, envoybin.Oldest, "--drain-timeout", "100ms")
		wantAllAttempts(t, p, "ana@example.com")
		logins, _ := p.beginLogins(t, backend, "bo@example.com")
		p.takeBothSlots(t, backend)

		p.signal(t, syscall.SIGHUP)
		for _, login := range logins {
			login.Want(t, 503).WantHeader(t, harness.Header{"Retry-After": "1"})
		}
		p.wantCleanExit(t)
	})
	t.Run("a second Ctrl-C ends them at once", func(t *testing.T) {
		p := next(t, envoybin.Newest, "--drain-timeout", "10m")
		wantAllAttempts(t, p, "bo@example.com")
		logins, _ := p.beginLogins(t, backend, "cy@example.com")
		p.takeBothSlots(t, backend)
		backend.Stall(t, "/crowd", 200)
		for range 300 { // more than one callback can answer
			logins = append(logins, p.Begin(t, harness.Request{Path: "/crowd"}))
		}
		awaitReceived(t, backend, "/crowd", 300)

		p.signal(t, syscall.SIGINT)
		p.awaitOutput(t, 0, "Ctrl-C again")
		p.signal(t, syscall.SIGINT)
		for _, login := range logins {
			login.Want(t, 503)
		}
		p.wantCleanExit(t)
	})
	t.Run("an idle proxy does not wait", func(t *testing.T) {
		p := next(t, envoybin.Newest, "--drain-timeout", "10m")
		wantAllAttempts(t, p, "cy@example.com")
		p.Expect(t, harness.Request{Path: "/slot/free"}, 200)
		p.signal(t, syscall.SIGINT)
		p.wantCleanExit(t)
	})
}

// beginLogins returns three good logins that the backend holds, which are all the attempts that the account has.
func (p *proxy) beginLogins(t *testing.T, backend *harness.Backend, email string) (logins []*harness.Pending, release func()) {
	t.Helper()
	path := "/login/" + email
	release = backend.Stall(t, path, 200)
	for i := range 3 {
		login := harness.Login(path, email, harness.Password)
		login.HTTP2 = i == 0
		logins = append(logins, p.Begin(t, login))
	}
	awaitReceived(t, backend, path, 3)
	return logins, release
}

// takeBothSlots opens an event stream and a websocket, whose responses have begun and never end.
func (p *proxy) takeBothSlots(t *testing.T, backend *harness.Backend) {
	t.Helper()
	backend.Handle("/slot/websocket", echoBytes)
	backend.Handle("/slot/events", func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	for request, want := range map[string]string{
		"GET /slot/events HTTP/1.1\r\nHost: shop\r\n\r\n":                                                 "HTTP/1.1 200",
		"GET /slot/websocket HTTP/1.1\r\nHost: shop\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n": "HTTP/1.1 101",
	} {
		conn, got := p.Dial(t), make([]byte, len(want))
		fmt.Fprint(conn, request)
		if _, err := io.ReadFull(conn, got); string(got) != want {
			t.Fatalf("got %q (%v) for %q", got, err, request)
		}
	}
	p.Expect(t, harness.Request{Path: "/slot/third"}, 429)
}

func awaitReceived(t *testing.T, backend *harness.Backend, path string, want int) {
	t.Helper()
	harness.Eventually(t, func() error {
		if got := len(backend.Received(path)); got < want {
			return fmt.Errorf("%d of %d requests have reached %s", got, want, path)
		}
		return nil
	})
}

// signal signals the command's process group, as a terminal does.
func (p *proxy) signal(t *testing.T, signal syscall.Signal) {
	t.Helper()
	p.isEnding = true
	must(t, syscall.Kill(-p.PID(), signal))
}

// envoyPID returns the command's only child.
func (p *proxy) envoyPID(t *testing.T) int {
	t.Helper()
	statuses, err := filepath.Glob("/proc/[0-9]*/status")
	must(t, err)
	for _, path := range statuses {
		if status, _ := os.ReadFile(path); strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", p.PID())) {
			pid, err := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			must(t, err)
			return pid
		}
	}
	t.Fatal("the command has no child")
	return 0
}

func (p *proxy) awaitExit(t *testing.T) {
	t.Helper()
	select {
	case <-p.Exited():
	case <-time.After(patience):
		t.Fatal("the command has not ended")
	}
}

func (p *proxy) wantCleanExit(t *testing.T) {
	t.Helper()
	p.awaitExit(t)
	_, said, _ := strings.Cut(p.Output(), "Stop with Ctrl-C")
	if !p.cmd.ProcessState.Success() || strings.Contains(said, "warning: ") || strings.Contains(said, "[critical]") {
		t.Errorf("the command ended with %s, and said:\n%s", p.cmd.ProcessState, said)
	}
	if left, err := os.ReadDir(p.variable("TMPDIR")); err != nil || len(left) > 0 {
		t.Errorf("temporary files are left: %v, %v", left, err)
	}
}

// variable returns a value from the command's environment.
func (p *proxy) variable(name string) (value string) {
	for _, assignment := range p.cmd.Env {
		if rest, ok := strings.CutPrefix(assignment, name+"="); ok {
			value = rest
		}
	}
	return value
}

func awaitClosed(t *testing.T, addr string) {
	t.Helper()
	harness.Eventually(t, func() error {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return nil //nolint:nilerr // A refusal is what is awaited.
		}
		_ = conn.Close()
		return fmt.Errorf("%s still takes connections", addr)
	})
}

package property

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"weir/internal/testbed/wasmhost"
)

// A user sends the right password, one request at a time, and waits for each answer.
type user struct {
	dice
	t       *rapid.T
	proxy   *wasmhost.Proxy
	backend *backend
	address string
	// logins is the ways in which the user's clients write a login.
	logins  []request
	history []string
	// mayWaitASecond accepts a refusal that says that attempts are in flight.
	mayWaitASecond bool
}

func newUser(t *rapid.T, proxy *wasmhost.Proxy, run int) *user {
	d, p := drawDice(t, 0), policy{hasBasic: true}
	u := &user{dice: d, t: t, proxy: proxy, backend: newBackend(d, p), address: addressOf(run)}
	name := fmt.Sprintf(pick(d, "alice%d", "Alicé%d", "Alice%d@example.com"), run)
	u.backend.accounts = []string{u.backend.accountOf(name)}
	u.logins = collect(writer{d, p, []string{name}, password}, func(r request) bool {
		// A batch is charged whatever its response, so this user sends none.
		isBatch := strings.HasPrefix(r.body, "[") || strings.Contains(r.body, "}\n{")
		status, checks := u.backend.serve(r)
		return status == 200 && len(checks) == 1 && !isBatch && r.body != "" && !strings.Contains(r.body, "note")
	})
	return u
}

func (u *user) note(format string, args ...any) {
	u.history = append(u.history, u.proxy.Now().Format("04:05.000 ")+fmt.Sprintf(format, args...))
}

// await lets time pass until the stream has come so far, or has ended.
func (u *user) await(s *wasmhost.Stream, isReady func() bool) (isOpen bool) {
	for waited := 0; s.Response.Status == 0 && !isReady(); waited++ {
		if waited == 1000 {
			u.fail("the request hangs: %s", s)
		}
		u.proxy.Advance(5 * time.Millisecond)
	}
	return s.Response.Status == 0
}

func (u *user) fail(format string, args ...any) {
	u.t.Fatalf("%s, after:\n%s", fmt.Sprintf(format, args...), strings.Join(u.history, "\n"))
}

// An ending is what the backend does with a login.
type ending struct {
	// status is the backend's answer, or 0 if it is down and Envoy answers.
	status int
	// isEarly means that the answer comes as soon as the backend has the headers.
	isEarly bool
}

// logIn calls meanwhile while the backend works on the request.
func (u *user) logIn(e ending, meanwhile func()) {
	r := pick(u.dice, u.logins...)
	s := u.proxy.Open(r.from(u.address).Answer(e.status))
	if !e.isEarly {
		u.proxy.Advance(mostly(u.dice, 0, 100*time.Millisecond))
		s.Finish(r.body)
	}
	if u.await(s, func() bool { return s.Backend.Complete || e.isEarly && s.Answerable() }) {
		meanwhile()
		u.proxy.Advance(mostly(u.dice, 5*time.Millisecond, 0, 300*time.Millisecond, 2*time.Second))
		if e.status == 0 {
			s.LoseBackend()
		} else {
			s.Answer()
		}
	}
	u.await(s, func() bool { return false })
	u.note("%s: %+v gave %d", r, e, s.Response.Status)
	if s.Response.Status == 429 && (!u.mayWaitASecond || s.Response.Headers.Get("retry-after") != "1") {
		u.fail("the user was refused: %s", s)
	}
	u.proxy.Advance(mostly(u.dice, 20*time.Millisecond, 0, 500*time.Millisecond))
}

// wantEveryAttemptLeft finds a charge that stayed, even if there were too few to lock the user.
func (u *user) wantEveryAttemptLeft() {
	for _, r := range u.logins {
		var attempts []*wasmhost.Stream
		for range limit {
			attempts = append(attempts, u.proxy.Send(r.from(u.address).Answer(500)))
		}
		for i, s := range attempts {
			if !u.await(s, func() bool { return s.Backend.Complete }) {
				u.fail("only %d attempts are left: %s", i, s)
			}
		}
		for _, s := range attempts {
			s.Answer()
		}
		u.proxy.Advance(10 * time.Millisecond)
	}
}

// startForUsers starts a proxy with a lockout by account, and one by address that no success clears.
func startForUsers(t *testing.T, options ...wasmhost.Option) *wasmhost.Proxy {
	byAddress := fmt.Sprintf(`{"name": "address", "match": "POST /login", "limit": "%d/1d", "count": {"status": 401}}`, limit)
	return wasmhost.Start(t, `{"rules": [`+lockout("account", `"key": "basic|body:email|ip"`)+`, `+byAddress+`]}`, options...)
}

var (
	success     = ending{status: 200}
	lateEndings = []ending{success, {status: 500}, {status: 503}, {status: 0}}
)

func TestRightPasswordIsNeverLockedWhateverTheBackendDoes(t *testing.T) {
	for name, endings := range map[string][]ending{
		"it fails after the body":    lateEndings,
		"it is down before the body": {success, {status: 0, isEarly: true}},
		"it fails before the body":   {success, {status: 503, isEarly: true}},
	} {
		t.Run(name, func(t *testing.T) {
			onBothStores(t, func(t *testing.T, options ...wasmhost.Option) {
				proxy, runs := startForUsers(t, options...), 0
				rapid.Check(t, func(t *rapid.T) {
					runs++
					u := newUser(t, proxy, runs)
					for range 2 * limit {
						u.logIn(pick(u.dice, endings...), func() {})
					}
					u.wantEveryAttemptLeft()
				})
			})
		})
	}
}

// Each worker may owe Redis one refund until its next try. So with as many workers as attempts, the user can be told
// to wait a second. With fewer, the user is never refused.
func TestRightPasswordIsNeverLockedWhateverRedisDoes(t *testing.T) {
	for _, workers := range []int{limit - 1, limit + 1} {
		t.Run(fmt.Sprint(workers, " workers"), func(t *testing.T) { logInThroughRedisFaults(t, workers) })
	}
}

func logInThroughRedisFaults(t *testing.T, workers int) {
	proxy, runs := startForUsers(t, wasmhost.Workers(workers), wasmhost.OnRedis()), 0
	rapid.Check(t, func(t *rapid.T) {
		runs++
		u := newUser(t, proxy, runs)
		u.mayWaitASecond = workers >= limit
		heal := func() {
			proxy.FailRedis(wasmhost.Healthy)
			proxy.Advance(4 * time.Second)
		}
		defer heal()
		change := func() {
			if u.oneIn(2) {
				fault := pick(u.dice, wasmhost.Healthy, pick(u.dice, wasmhost.RedisFaults...))
				u.note("Redis: %s", fault)
				proxy.FailRedis(fault)
			}
		}
		for range 3 * limit {
			change()
			u.logIn(pick(u.dice, lateEndings...), change)
		}
		heal()
		u.wantEveryAttemptLeft()
	})
}

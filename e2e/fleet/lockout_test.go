package fleet

import (
	"strconv"
	"testing"
	"time"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
)

func TestLockoutOutlivesItsProxyAndItsRedis(t *testing.T) {
	const policy = `{"rules": [
		{"name": "brief", "match": "POST /brief/login", "key": "body:email", "limit": "3/1m", "count": {"status": 401}},
		{"name": "lockout", "match": "POST /login", "key": "body:email", "limit": "3/15m", "count": {"status": 401}, "reset": {"status": "2xx"}}]}`
	redis, backend := testserver.Redis(t), harness.NewBackend(t)
	options := harness.Options{Policy: policy, Store: harness.OnRedis(redis), Backend: backend, HoldHeaders: true}
	killed, other := harness.Start(t, options), harness.Borrow(t, options)

	t.Run("the wait for a dead proxy's attempts is true", func(t *testing.T) {
		login := harness.Login("/brief/login", "ana@example.com", harness.Password)
		backend.Stall(t, login.Path, 200)
		began := time.Now()
		for range 3 {
			killed.Begin(t, login)
		}
		backend.Await(t, login.Path, 3)
		reserved := time.Now()
		killed.Stop()

		asked := time.Now()
		refusal := other.Expect(t, login, 429)
		seconds, _ := strconv.Atoi(refusal.Header.Get("Retry-After")) // 0 fails below.
		wait := time.Duration(seconds) * time.Second
		if time.Now().Add(wait).Before(began.Add(time.Minute)) || asked.Add(wait).After(reserved.Add(time.Minute+time.Second)) {
			t.Errorf("told to wait %s, %s after attempts were reserved for a minute", wait, time.Since(began))
		}
	})
	t.Run("with Redis down it counts locally", func(t *testing.T) {
		redis.Kill()
		other.Expect(t, harness.Login("/login", "bo@example.com", "wrong"), 401, 401, 401, 429)
		other.Expect(t, harness.Login("/login", "cy@example.com", harness.Password), 200, 200, 200, 200)
	})
}

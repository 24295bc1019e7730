// These tests run each file of policies/ in a real Envoy, on shared data and on Redis, with signed tokens
// that jwt_authn verifies. What takes a long window to show is tested beside the policies, on a controlled clock.
package reference_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
)

func TestMain(m *testing.M) { harness.Main(m) }

type (
	request = harness.Request
	claims  = harness.Claims
	env     = map[string]string
)

// A deployment is a shipped policy in an Envoy.
type deployment struct {
	*harness.Envoy
	options harness.Options
	redis   *testserver.RedisServer // nil on shared data
}

// onBothStores runs a test against a policy on shared data, and again on Redis.
func onBothStores(t *testing.T, file string, variables env, test func(t *testing.T, d deployment)) {
	t.Helper()
	patient := env{"WEIR_TIMEOUT": "5s"} // A busy machine must not be taken for an outage.
	maps.Copy(patient, variables)
	d := deployment{options: harness.Options{Policy: harness.ReadFile(t, "policies/"+file), Env: patient, JWT: true}}
	t.Run("local", func(t *testing.T) {
		d.Envoy = harness.Borrow(t, d.options)
		test(t, d)
	})
	t.Run("redis", func(t *testing.T) {
		d.redis = testserver.Redis(t)
		d.options.Store = harness.OnRedis(d.redis)
		d.Envoy = harness.Borrow(t, d.options)
		test(t, d)
	})
}

// limit sends a request n times and expects that status each time. It returns the 429 that the next request must get.
func (d deployment) limit(t *testing.T, n, status int, r request) harness.Response {
	t.Helper()
	return d.Expect(t, r, append(slices.Repeat([]int{status}, n), http.StatusTooManyRequests)...)
}

// limitAcrossAddresses is limit with a new address for each request.
func (d deployment) limitAcrossAddresses(t *testing.T, n, status int, r request) harness.Response {
	t.Helper()
	for range n {
		d.Expect(t, r.SentFrom(harness.NewClientIP()), status)
	}
	return d.Expect(t, r.SentFrom(harness.NewClientIP()), http.StatusTooManyRequests)
}

// pass sends a request n times, expects that status each time, and returns the last response.
func (d deployment) pass(t *testing.T, n, status int, r request) harness.Response {
	t.Helper()
	return d.Expect(t, r, slices.Repeat([]int{status}, n)...)
}

// setOverride makes the one Redis call with which an application sets a limit at run time.
func (d deployment) setOverride(t *testing.T, by, value, limit string) {
	t.Helper()
	entry := &redis.XAddArgs{Stream: "rl:v1:{overrides}", Values: []string{"by", by, "value", value, "limit", limit}}
	if err := d.redis.Client.XAdd(t.Context(), entry).Err(); err != nil {
		t.Fatal(err)
	}
}

// awaitLimit waits until every worker reports a limit for a request.
func (d deployment) awaitLimit(t *testing.T, r request, limit string) {
	t.Helper()
	harness.Eventually(t, func() error {
		for _, response := range harness.SendAll(t, slices.Repeat([]request{r}, 4), d) {
			if got := response.Header.Get("X-RateLimit-Limit"); got != limit {
				return fmt.Errorf("the limit is %q, want %q", got, limit)
			}
		}
		return nil
	})
}

// keys lists what is in Redis.
func (d deployment) keys(t *testing.T) []string {
	t.Helper()
	keys, err := d.redis.Client.Keys(t.Context(), "*").Result()
	if err != nil || len(keys) == 0 {
		t.Fatalf("Redis holds %d keys: %v", len(keys), err)
	}
	return keys
}

// from is a request from an address that no test has used. With claims, it carries a signed token.
func from(t *testing.T, method, path string, payload claims) request {
	t.Helper()
	r := request{Method: method, Path: path, From: harness.NewClientIP()}
	if payload != nil {
		r.Token = harness.Token(t, payload)
	}
	return r
}

func at(r request, method, path string) request {
	r.Method, r.Path = method, path
	return r
}

// awaitRoomIn waits for the next aligned window, if less than need is left of this one.
func awaitRoomIn(window, need time.Duration) {
	if left := time.Until(time.Now().Truncate(window).Add(window)); left < need {
		time.Sleep(left)
	}
}

func wantHeader(t *testing.T, r harness.Response, name, want string) {
	t.Helper()
	if got := r.Header.Get(name); got != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}

// wantAbout expects a header to contain a number of seconds, less the little time that a test takes.
func wantAbout(t *testing.T, r harness.Response, name string, want int64) {
	t.Helper()
	if got, err := strconv.ParseInt(r.Header.Get(name), 10, 64); err != nil || got > want+1 || got < want-30 {
		t.Errorf("%s is %q, want about %d", name, r.Header.Get(name), want)
	}
}

func wantJSON(t *testing.T, r harness.Response, text string) {
	t.Helper()
	var got, want any
	if err := json.Unmarshal([]byte(text), &want); err != nil {
		t.Fatalf("the wanted body %s is not JSON: %v", text, err)
	}
	if err := json.Unmarshal([]byte(r.Body), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("the body is %s, want %s", r.Body, text)
	}
}

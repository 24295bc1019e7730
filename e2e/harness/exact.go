package harness

import (
	"testing"
	"time"
)

// ExactPolicy is the policy that CheckExactness needs.
const ExactPolicy = `{"rules": [
	{"name": "sliding_window",  "match": "/sliding_window",  "limit": "100/d", "algorithm": "sliding_window"},
	{"name": "sliding_log",     "match": "/sliding_log",     "limit": "100/d", "algorithm": "sliding_log"},
	{"name": "fixed_window",    "match": "/fixed_window",    "limit": "100/d", "algorithm": "fixed_window"},
	{"name": "anchored_window", "match": "/anchored_window", "limit": "100/d", "algorithm": "anchored_window"},
	{"name": "token_bucket",    "match": "/token_bucket",    "limit": "100/d", "algorithm": "token_bucket"},
	{"name": "leaky_bucket",    "match": "/leaky_bucket",    "limit": "100/d", "algorithm": "leaky_bucket", "burst": 100},
	{"name": "month",           "match": "/month",           "limit": "100/month", "algorithm": "fixed_window"},
	{"name": "login_address", "match": "POST /login", "limit": "1000/h", "algorithm": "anchored_window"},
	{"name": "guesses", "match": "POST /login", "key": "body:email", "limit": "5/h",
	 "count": {"status": [401]}, "reset": {"status": ["2xx"]}}
]}`

// CheckExactness shows that Envoys which share ExactPolicy, a store and a backend admit exactly the limit under parallel load.
func CheckExactness(t *testing.T, envoys ...*Envoy) {
	t.Helper()
	var senders []Sender
	for _, envoy := range envoys {
		senders = append(senders, envoy)
	}
	first, last := envoys[0], envoys[len(envoys)-1]

	for _, rule := range []string{"sliding_window", "sliding_log", "fixed_window", "anchored_window", "token_bucket", "leaky_bucket", "month"} {
		t.Run(rule, func(t *testing.T) {
			avoidMidnight()
			Parallel(t, 300, Request{Path: "/" + rule, From: NewClientIP()}, senders...).Want(t, Tally{200: 100, 429: 200})
			first.Backend.Await(t, "/"+rule, 100)
		})
	}

	t.Run("parallel guesses", func(t *testing.T) {
		guess := Login("/login", "ana@example.com", "wrong")
		guess.Reply.Delay = 200 * time.Millisecond
		Parallel(t, 50, guess, senders...).Want(t, Tally{401: 5, 429: 45})
		if got := first.Backend.Completed("/login"); got != 5 {
			t.Errorf("%d passwords reached the backend, want 5", got)
		}
		last.Expect(t, Login("/login", "ana@example.com", Password), 429)
	})

	t.Run("a good login clears earlier failures", func(t *testing.T) {
		guess := Login("/login", "bo@example.com", "wrong")
		first.Expect(t, guess, 401, 401, 401, 401)
		first.AwaitStatus(t, Login("/login", "bo@example.com", Password), 200)
		// The reset is sent after the response. Until it reaches the store, the account is at its limit.
		last.AwaitStatus(t, guess, 401)
		last.Expect(t, guess, 401, 401, 401, 401, 429)
	})
}

// avoidMidnight waits out the last moments of a day, at whose end every aligned window of ExactPolicy may roll over.
func avoidMidnight() {
	const day = 24 * time.Hour
	if left := time.Until(time.Now().Truncate(day).Add(day)); left < patience {
		time.Sleep(left)
	}
}

package operate_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"weir/e2e/harness"
)

func loggedPolicy(hashing string) string {
	return `{"secret": "pepper", "hash": "` + hashing + `", "rules": [
		{"name": "login", "match": "POST /login", "key": ["body:email", "ip"], "limit": "1/1h", "algorithm": "anchored_window"},
		{"name": "flood", "match": "/flood/", "limit": "1/1h", "algorithm": "anchored_window"},
		{"name": "trial", "match": "/trial", "limit": "1/1h", "algorithm": "anchored_window", "action": "shadow"}
	]}`
}

func hashed(value string) string {
	mac := hmac.New(sha256.New, []byte("pepper"))
	mac.Write([]byte(value))
	return fmt.Sprintf("#%x", mac.Sum(nil)[:16])
}

func eventsOf(t *testing.T, envoy *harness.Envoy, rule string) []harness.Event {
	return slices.DeleteFunc(envoy.Events(t), func(e harness.Event) bool { return e.Rule != rule })
}

func TestWhatAnOperatorSees(t *testing.T) {
	envoy := harness.Borrow(t, harness.Options{Policy: loggedPolicy("secrets"), AccessLog: true})

	t.Run("the decision in the access log", func(t *testing.T) {
		envoy.Expect(t, harness.Request{Path: "/trial"}, 200, 200)
		envoy.Expect(t, harness.Login("/login", "bo", "wrong"), 401, 429)
		want := []string{"200  false", "200 shadowed trial true", "401  false", "429 refused login true"}
		harness.Eventually(t, func() error {
			var got []string
			for line := range strings.Lines(envoy.AccessLog(t)) {
				state := gjson.Parse(gjson.Get(line, "weir").String())
				decision := strings.TrimSpace(state.Get("result").Str + " " + state.Get("rule").Str)
				got = append(got, fmt.Sprintf("%s %s %t", gjson.Get(line, "response_code"), decision, state.Get("retry_after").Int() > 3500))
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				return fmt.Errorf("got %q, want %q", got, want)
			}
			return nil
		})
	})

	t.Run("the counts of a flood add up", func(t *testing.T) {
		const clients, each = 300, 6
		refused := 0
		for round := range each {
			var requests []harness.Request
			for i := range clients {
				requests = append(requests, harness.Request{Path: fmt.Sprint("/flood/", round%2), From: fmt.Sprintf("198.18.%d.%d", i/100, i%100)})
			}
			refused += harness.Count(harness.SendAll(t, requests, envoy))[429]
		}
		refused += harness.Parallel(t, 500, harness.Request{Path: "/flood/a", From: "198.18.0.1"}, envoy)[429]
		if want := clients*(each-1) + 500; refused != want {
			t.Fatalf("%d were refused, want %d", refused, want)
		}
		envoy.AwaitMetric(t, `weir_decisions_total{rule="flood",result="refused"}`, int64(refused))
		envoy.AwaitMetric(t, `weir_decisions_total{rule="flood",result="allowed"}`, clients)
		harness.Eventually(t, func() error {
			lines, sum := eventsOf(t, envoy, "flood"), 0
			for _, line := range lines {
				sum += line.Count
			}
			if sum != refused || len(lines) >= refused {
				return fmt.Errorf("%d lines count %d of %d refusals", len(lines), sum, refused)
			}
			return nil
		})
	})

	testRefusalLines(t, envoy)
}

func testRefusalLines(t *testing.T, envoy *harness.Envoy) {
	for _, c := range []struct{ hashing, email, address, wantKey, wantAddress string }{
		{"secrets", "ana@example.com", "198.51.100.1", "body=" + hashed("ana@example.com") + ",ip=198.51.100.1", "198.51.100.1"},
		{"all", "cy@example.com", "198.51.100.2", "body=" + hashed("cy@example.com") + ",ip=" + hashed("198.51.100.2"), hashed("198.51.100.2")},
		{"none", "di@example.com", "198.51.100.3", "body=di@example.com,ip=198.51.100.3", "198.51.100.3"},
	} {
		t.Run("one line for a refusal, hashing "+c.hashing, func(t *testing.T) {
			if c.hashing != "secrets" {
				envoy.Reload(t, loggedPolicy(c.hashing))
			}
			earlier := len(eventsOf(t, envoy, "login"))
			envoy.Expect(t, harness.Login("/login?token=private", strings.ToUpper(c.email), "wrong").SentFrom(c.address), 401, 429)
			harness.Eventually(t, func() error {
				got := eventsOf(t, envoy, "login")[earlier:]
				if len(got) != 1 {
					return fmt.Errorf("got %+v, want one line", got)
				}
				want := fmt.Sprintf(`{"event":"refused","rule":"login","key":%q,"method":"POST","path":"/login","address":%q,"retry_after":%d,"count":1}`,
					c.wantKey, c.wantAddress, max(got[0].RetryAfter, 3500))
				if got[0].JSON != want {
					return fmt.Errorf("got %s\nwant %s", got[0].JSON, want)
				}
				return nil
			})
		})
	}
}

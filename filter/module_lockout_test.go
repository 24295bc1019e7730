package filter_test

import (
	"fmt"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestLockEndsAWindowAfterTheFirstFailure(t *testing.T) {
	p := startRules(t, lockoutRule)
	p.Advance(7 * time.Second)
	p.Pass(3, badLogin(ana)).WantNoQuota()
	p.Advance(10 * time.Minute)
	p.Refuse(badLogin(ana)).WantRetryAfter(300).WantQuota(3, 0)
	p.Refuse(goodLogin(ana)).WantRetryAfter(300)
	p.Pass(1, badLogin(bo))
	p.Advance(5*time.Minute + time.Second)
	p.Limit(3, badLogin(ana)).WantRetryAfter(900)
}

func TestAttemptThatIsGivenBackDoesNotStartTheWindow(t *testing.T) {
	p := startRules(t, lockoutRule)
	p.Pass(1, goodLogin(ana).Answer(500))
	p.Advance(10 * time.Minute)
	p.Limit(3, badLogin(ana)).WantRetryAfter(900)
}

func TestGoodLoginClearsItsOwnKeyAndNothingElse(t *testing.T) {
	p := startRules(t, lockoutRule+`, {"name": "address", "limit": "9/h", "count": {"status": [401]}}`)
	p.Pass(2, badLogin(ana))
	p.Pass(2, badLogin(bo))
	p.Pass(1, goodLogin(ana))
	p.Limit(3, badLogin(ana))
	p.Limit(1, badLogin(bo))
	p.Limit(1, badLogin("cy@example.com")) // The address has had its nine.
}

func TestOtherResponsesNeitherCountNorReset(t *testing.T) {
	p := startRules(t, lockoutRule)
	p.Pass(2, badLogin(ana))
	p.Pass(5, goodLogin(ana).Answer(500))
	p.Limit(1, badLogin(ana))
}

func TestParallelGuessesAreReservedBeforeTheyAreForwarded(t *testing.T) {
	p := startRules(t, lockoutRule, wasmhost.Workers(2))
	var guesses []*wasmhost.Stream
	for range 3 {
		guesses = append(guesses, p.Send(badLogin(ana)).WantInFlight())
	}
	for range 47 {
		guesses = append(guesses, p.Send(badLogin(ana)).WantHeld())
	}
	for _, guess := range guesses[:3] {
		guess.Answer()
	}
	p.Advance(500 * time.Millisecond)
	for _, guess := range guesses[3:] {
		guess.WantStopped(429).WantRetryAfter(900)
	}
	p.Refuse(badLogin(ana)).WantRetryAfter(900)
}

func TestLockoutUnderEveryAlgorithm(t *testing.T) {
	forEachRate(t, 3, func(t *testing.T, fields string) {
		p := startRule(t, fields+`, "count": {"status": [401]}, "reset": {"status": [200]}`)
		p.Pass(2, root.Answer(401))
		p.Pass(5, root.Answer(500))
		p.Pass(1, root)
		p.Limit(3, root.Answer(401))
	})
}

func TestAttemptStaysChargedWhenTheClientHangsUp(t *testing.T) {
	p := startRules(t, lockoutRule)
	for range 3 {
		p.Send(badLogin(ana)).WantInFlight().HangUp()
	}
	p.Refuse(goodLogin(ana)).WantRetryAfter(900)
}

func TestResponseConditions(t *testing.T) {
	type requests = []wasmhost.Request
	call := post("/").Header("content-type", "application/grpc").Answer(200, "content-type", "application/grpc")
	for _, c := range []struct {
		count        string
		fits, misses requests
	}{
		{`{"status": [401, 403]}`, requests{root.Answer(401), root.Answer(403)}, requests{root, root.Answer(402)}},
		{`{"status": ["4xx", 503]}`, requests{root.Answer(400), root.Answer(499), root.Answer(503)}, requests{root.Answer(399), root.Answer(500)}},
		{`{"status": [302], "header": {"Location": "/login*"}}`,
			requests{root.Answer(302, "location", "/login"), root.Answer(302, "location", "/login?failed=1")},
			requests{root.Answer(302, "location", "/"), root.Answer(302), root.Answer(301, "location", "/login")}},
		{`{"header": {"x-failed": "*"}}`, requests{root.Answer(200, "x-failed", "yes")}, requests{root.Answer(401)}},
		{`[{"status": [401]}, {"header": {"x-failed": "a*z"}}]`,
			requests{root.Answer(401), root.Answer(200, "x-failed", "abcz")}, requests{root.Answer(200, "x-failed", "abc")}},
		{`{"grpc_status": [16]}`,
			requests{call.Answer(200, "grpc-status", "16"), call.AnswerTrailer("grpc-status", "16")},
			requests{call.Answer(200, "grpc-status", "5"), call.AnswerTrailer("grpc-status", "0"), root}},
	} {
		t.Run(c.count, func(t *testing.T) {
			p := startRule(t, fmt.Sprintf(`"limit": "%d/m", "count": %s`, len(c.fits), c.count))
			for _, r := range append(c.misses, c.fits...) {
				p.Pass(1, r)
			}
			p.Refuse(root)
		})
	}
}

func TestRedirectsAreToldApartByHeader(t *testing.T) {
	p := startRule(t, `"limit": "3/15m", "count": {"status": [302], "header": {"location": "/login"}},
		"reset": {"status": [302], "header": {"location": "/"}}`)
	failure := root.Answer(302, "location", "/login")
	p.Pass(2, failure)
	p.Pass(1, root.Answer(302, "location", "/"))
	p.Limit(3, failure)
}

func TestFiltersOwnRefusalIsNeitherAFailureNorASuccess(t *testing.T) {
	p := startRules(t, `{"name": "lockout", "limit": "3/15m", "count": {"status": ["4xx"]}, "reset": {"status": ["2xx"]}},
		{"name": "calls", "match": "/call", "key": "body:id", "limit": "1/h"}`)
	p.Limit(1, post("/call").JSON(`{"id": "a"}`).Answer(401))
	p.Do(post("/call").Body("application/grpc", `{"id": "a"}`)).WantStopped(200) // gRPC refusals are HTTP 200.
	p.Limit(2, root.Answer(401))
}

func TestFloodOfKeysFreesNoLockAndWipesNoFailures(t *testing.T) {
	p := start(t, `{"store": {"max_keys": 1000}, "rules": [`+lockoutRule+`]}`)
	p.Limit(3, badLogin(ana))
	p.Pass(2, badLogin(bo))
	flood := func(from, to int) (sharedBytes int) {
		for i := from; i < to; i++ {
			p.Pass(1, badLogin(fmt.Sprintf("user%d@example.com", i)))
			p.Advance(time.Millisecond)
		}
		return p.SharedBytes()
	}
	if full, later := flood(0, 4000), flood(4000, 8000); later > full+full/20 {
		t.Errorf("shared data grew from %d to %d bytes after the table was full", full, later)
	}
	p.Refuse(goodLogin(ana))
	p.Limit(1, badLogin(bo))
	if p.Metric("weir_evictions_total") == 0 {
		t.Error("no eviction was counted")
	}
	p.WantMetric(0, "weir_lock_evictions_total")
}

func TestTableFullOfLocksSaysSoWhenItDropsOne(t *testing.T) {
	p := start(t, `{"store": {"max_keys": 1000}, "rules": [{"name": "r", "key": "query:user", "limit": "1/h", "count": {"status": [401]}}]}`)
	for i := range 3000 {
		p.Limit(1, get(fmt.Sprint("/?user=", i)).Answer(401))
	}
	p.Advance(time.Second)
	if p.Metric("weir_lock_evictions_total") == 0 {
		t.Error("no dropped lock was counted")
	}
}

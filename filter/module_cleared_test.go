package filter_test

import (
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestBoundsOnRedis(t *testing.T) {
	wasmhost.RerunOnRedis(t,
		TestSuccessesClearTwiceTheLimitUnlessToldOtherwise, TestAllowanceComesBackWithTheWindow, TestLockOutlivesAnEdit,
		TestFlagOfASharedCounterIsNoLockAfterAnEdit, TestAttemptWaitsOnlyForAttemptsInFlight,
	)
}

// guessesBetween sends a success after each guess, and returns how many of 40 guesses reach the backend.
func guessesBetween(p *wasmhost.Proxy, guess, success wasmhost.Request) (passed int) {
	for range 40 {
		if p.Do(guess).Passed() {
			passed++
		}
		p.Do(success)
	}
	return passed
}

func TestSuccessesClearTwiceTheLimitUnlessToldOtherwise(t *testing.T) {
	for field, want := range map[string]int{``: 9, `, "max_cleared": 0`: 3, `, "max_cleared": 4`: 7, `, "max_cleared": "unlimited"`: 40} {
		p := startRule(t, `"key": "ip", `+deviceFields+field)
		if got := guessesBetween(p, badLogin(ana), goodLogin(bo)); got != want {
			t.Errorf("under%s, %d guesses passed, want %d", field, got, want)
		}
	}
}

func TestAllowanceComesBackWithTheWindow(t *testing.T) {
	p := startRules(t, lockoutRule)
	for range 2 {
		if got := guessesBetween(p, badLogin(ana), goodLogin(ana)); got != 9 {
			t.Errorf("%d guesses passed", got)
		}
		p.Pass(20, goodLogin(bo))
		p.Advance(15 * time.Minute)
	}
}

func TestLockOutlivesAnEdit(t *testing.T) {
	for _, edit := range []string{`"3/30m"`, `"3/1m"`, `"9/1h"`, `["3/1h", "9/1d"]`, `"3/15m", "algorithm": "token_bucket"`} {
		p := startRules(t, lockoutRule)
		p.Pass(3, badLogin(ana))
		p.Advance(5 * time.Minute)
		p.Reload(`{"rules": [` + strings.Replace(lockoutRule, `"3/15m"`, edit, 1) + `]}`)
		p.Refuse(goodLogin(ana)).WantRetryAfter(600)
		p.Advance(10 * time.Minute)
		p.Pass(1, goodLogin(ana))
	}
}

func TestFlagOfASharedCounterIsNoLockAfterAnEdit(t *testing.T) {
	const policy = `{"rules": [
		{"name": "lockout", "bucket": "b", "limit": "5/15m", "count": {"status": 401}},
		{"name": "captcha", "bucket": "b", "limit": "2/15m", "count": {"status": 401}, "action": "flag"}]}`
	p := start(t, policy)
	p.Pass(4, root.Answer(401))
	p.Reload(strings.ReplaceAll(policy, "15m", "30m"))
	p.Pass(1, root)
}

func TestAttemptWaitsOnlyForAttemptsInFlight(t *testing.T) {
	p := startRules(t, lockoutRule)
	first := p.Send(goodLogin(ana))
	p.Send(goodLogin(ana))
	p.Send(goodLogin(ana))
	next, late := p.Send(goodLogin(ana)).WantHeld(), p.Send(goodLogin(ana)).WantHeld()
	p.Advance(time.Second)
	first.Answer()
	p.Advance(50 * time.Millisecond)
	next.WantInFlight()
	p.Advance(9 * time.Second)
	late.WantStopped(429).WantRetryAfter(892) // Those in flight may belong to a dead proxy.

	p.Pass(3, badLogin(bo))
	p.Advance(15*time.Minute - 2*time.Second)
	p.Refuse(goodLogin(bo)).WantRetryAfter(2)

	for _, field := range []string{`"delay": 0`, `"delay": "0s"`} {
		p = startRule(t, `"limit": "1/m", "count": {"status": 401}, `+field)
		p.Send(root)
		p.Refuse(root).WantRetryAfter(1)
	}
	for _, field := range []string{`"action": "shadow"`, `"action": "flag"`, `"enforce_percent": 0`} {
		p = startRule(t, `"limit": "1/m", "count": {"status": 401}, `+field)
		p.Send(root)
		p.Send(root).WantInFlight()
	}
}

func TestLockoutCountsLocallyWhileRedisIsDownUnlessToldOtherwise(t *testing.T) {
	for policy, want := range map[string]int{
		`{"rules": [` + lockoutRule + `]}`:                            3,
		`{"on_store_error": "allow", "rules": [` + lockoutRule + `]}`: 10,
		`{"rules": [{"name": "r", "limit": "3/m"}]}`:                  10,
	} {
		p := start(t, policy, wasmhost.OnRedis())
		p.CutRedis(true)
		passed := 0
		for range 10 {
			if p.Do(badLogin(ana)).Passed() {
				passed++
			}
		}
		if p.Pass(1, goodLogin(bo)); passed != want {
			t.Errorf("%d guesses passed under %s", passed, policy)
		}
	}
}

func TestOnlyAnEnforcedRuleCountsItsLocksAndBlocks(t *testing.T) {
	for action, want := range map[string]int{"deny": 1, "flag": 0, "shadow": 0} {
		p := startRule(t, `"limit": "1/m", "count": {"status": 401}, "block": "1h", "action": "`+action+`"`)
		p.Do(root.Answer(401))
		p.Do(root.Answer(401))
		p.Advance(time.Second)
		p.WantMetric(want, "weir_locks_total", "rule", "r")
		p.WantMetric(want, "weir_blocks_total", "rule", "r")
	}
}

package filter_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

// Redis answers later than shared data does, and in Lua, so everything that keeps or settles a count runs on it too.
func TestSameResults(t *testing.T) {
	wasmhost.RerunOnRedis(t,
		TestWorkersShareOneExactLimit, TestRetryAfterIsLongEnoughAndNoLonger, TestClockThatStepsBackFreesNothing,
		TestSlidingWindowIsTheDefaultAndWeighsTheWindowBefore, TestSlidingLogFreesEachRequestAWindowLater, TestFixedWindowIsAlignedToTheEpoch,
		TestAnchoredWindowStartsAtTheFirstRequest, TestTokenBucketRefillsEvenlyUpToItsBurst, TestMonthIsACalendarMonth,
		TestEveryWindowOfARuleNeedsRoom, TestCost,

		TestRulesOfABucketHoldOneCounterToTheirOwnLimits, TestRequestIsChargedToABucketOnce, TestLongestWaitIsReported,
		TestRefusedRequestIsChargedOnlyToRulesWithCountRefused, TestCountRefusedKeepsAHammeringClientOut,
		TestDifferentTuplesNeverShareACounter, TestEqualTextFromDifferentSourcesNeverSharesACounter, TestRepeatedValuesAreEachChargedOnce,
		TestLongValuesThatDifferAtTheEndCountApart, TestRouteRulesCountForTheirRouteAlone, TestClientsTextStaysText,

		TestLockEndsAWindowAfterTheFirstFailure, TestAttemptThatIsGivenBackDoesNotStartTheWindow, TestGoodLoginClearsItsOwnKeyAndNothingElse,
		TestParallelGuessesAreReservedBeforeTheyAreForwarded, TestLockoutUnderEveryAlgorithm, TestAttemptStaysChargedWhenTheClientHangsUp,
		TestFiltersOwnRefusalIsNeitherAFailureNorASuccess, TestLookAlikeCannotClearFailuresByAddingOneOfItsOwn,

		TestBodyIsDecidedOnceAndReachesTheBackendUnchanged, TestOpaqueBodiesAreRejected, TestRejectedBodyStaysChargedButARefusedOneDoesNot,
		TestOnlyAnEnforcingRuleRejectsABody, TestBodyIsHeldOnlyIfARuleNeedsIt, TestBackendSeesNothingOfARefusedLoginWhenHeadersAreHeld,
		TestQueryValuesAreChargedBeforeTheHeadGoesOn, TestResponseBeforeTheVerdictIsReplaced,

		TestBreachesBlockForLongerEachTime, TestBlockClearsEveryWindowUnderEveryAlgorithm, TestBreachesAreForgottenAfterBlockMemory,
		TestAnotherRulesRefusalIsNoBreach, TestBlockOnBlocksAtOnceForTheLastDuration, TestUnlimitedRuleHonoursItsBlocks, TestAttemptsInFlightAreNoBreach,

		TestConcurrencyCountsRequestsInFlight, TestSlotComesBackHoweverTheStreamEnds, TestSlotExpiresAfterMaxAge,

		TestDelaySmoothsABurstInArrivalOrder, TestNewcomerDoesNotOvertakeAWaitingRequest, TestMaxWaitingBoundsTheQueue,
		TestClientThatHangsUpGivesItsPlaceAway, TestDelayedRequestIsChargedOnceToEveryRule, TestDelayWaitsForAConcurrencySlot,
		TestDelayedUploadArrivesWhole, TestBodyRulesAreDecidedAfterADelay, TestDelayOnABodyKey,

		TestOverrideReplacesTheWholeLimit, TestShadowRuleCountsAndLogsButLetsPass, TestFlaggedRequestPassesAndSettlesLikeAnyOther,
		TestFlagOnABodyKeyNeedsHeldHeaders, TestWaitsAreRoundedUp, TestHeaderForms, TestMetricsCountByRuleAndResultAcrossWorkers,

		TestBatchGivesEachRequestItsOwnAnswer, TestBatchOfLoginsLetsOnlyTheLimitThrough, TestHangUpInABatchCostsTheOthersNothing,
		TestResponseThatIsWaitingForItsBatchSettlesAfterAHangUp, TestBatchOutlivesItsPolicy,

		TestProxysOwnReplySettlesAnAttempt, TestLoginThatNeverReachedTheBackendIsNoFailure, TestRedirectedLoginIsSettledByTheRedirect,
		TestRedirectedClientPaysOnce, TestCallThatTheBackendBreaksOffIsNoFailure, TestGoodLoginsWaitForEachOther,
		TestCostAboveTheLimitIsNotToldToRetry, TestShadowRuleNeverKeepsABodyBack, TestFlagRuleWaitsASecondForTheBody,
		TestNoRequestWaitsBeyondItsDelay, TestFloodedBucketReachesItsRate,

		TestHeadersThatExpectContinueAreNotBuffered, TestExpectingContinueDoesNotEscapeAFlag, TestAFlagFromTheHeadersGoesAheadWithThem,

		TestReloadKeepsCounts, TestChangedCountActsAtOnce, TestStreamsSettleAfterTheirPolicyIsReplaced,
	)
}

const tenantRules = `
	{"name": "reads", "match": "GET *", "key": "claim:org", "limit": "2/m", "routes": {"/dear": 1}, "limit_from": "claim:rate",
	 "override": {"by": "claim:org", "values": {"acme": "3/m"}}},
	{"name": "writes", "match": "POST *", "key": "claim:org", "limit": "2/h", "override": {"by": "claim:org"}}`

// wantLimitEverywhere asks two workers for the limit of a request, whether or not it has room.
func wantLimitEverywhere(p *wasmhost.Proxy, r wasmhost.Request, limit string) {
	for range 2 {
		p.Do(r).WantHeader("x-ratelimit-limit", limit)
	}
}

func TestRunTimeOverrideReachesEveryWorkerWithinTwoSeconds(t *testing.T) {
	p := startRules(t, tenantRules, wasmhost.OnRedis(), wasmhost.Workers(2))
	const acme = `{"org": "acme"}`
	for _, c := range []struct{ limit, reads, writes string }{
		{"50/1m", "50", "2"}, {"70", "70", "70"}, {"0/m,90/d,80/h", "90", "80"}, {"unlimited", "", ""}, {"", "3", "2"}, {"lots", "3", "2"},
	} {
		p.SetOverride("claim:org", "acme", c.limit)
		p.Advance(2 * time.Second)
		wantLimitEverywhere(p, get("/dear").Claims(acme), c.reads)
		wantLimitEverywhere(p, post("/").Claims(acme), c.writes)
		wantLimitEverywhere(p, root.Claims(`{"org": "acme", "rate": "8/m"}`), "8")
		wantLimitEverywhere(p, root.Claims(`{"org": "other"}`), "2")
	}
}

func TestRunTimeOverrideByHashIsUnsetByItsText(t *testing.T) {
	p := startRules(t, tenantRules, wasmhost.OnRedis(), wasmhost.Workers(2))
	p.SetOverride("claim:org", "sha256:"+sha256Hex("zeta"), "9/m")
	p.Advance(2 * time.Second)
	wantLimitEverywhere(p, root.Claims(`{"org": "zeta"}`), "9")
	p.SetOverride("claim:org", "zeta", "")
	p.Advance(2 * time.Second)
	wantLimitEverywhere(p, root.Claims(`{"org": "zeta"}`), "2")
}

func TestRunTimeOverridesOutlastAnOutageAndAReload(t *testing.T) {
	const policy = `{"on_store_error": "local", "rules": [` + tenantRules + `]}`
	p := start(t, policy, wasmhost.OnRedis())
	p.SetOverride("claim:org", "acme", "7/m")
	p.Advance(2 * time.Second)
	p.CutRedis(true)
	p.Advance(time.Hour)
	p.Advance(time.Second) // Most of that hour was one long stall, on which a failure would be blamed.
	p.Pass(3, root.Claims(`{"org": "acme"}`))
	p.Reload(policy + " ")
	p.Limit(4, root.Claims(`{"org": "acme"}`))
}

func TestRequestCostsOneScriptCallHoweverManyOverridesThereAre(t *testing.T) {
	p := startRules(t, tenantRules, wasmhost.OnRedis())
	const tenants = 2500 // More than one page of them.
	for i := range tenants {
		p.SetOverride("claim:org", fmt.Sprint("org", i), fmt.Sprint(100+i))
	}
	p.Advance(2 * time.Second)
	before := p.RedisCalls()
	for _, i := range []int{0, 1234, tenants - 1} {
		p.Pass(1, root.Claims(fmt.Sprintf(`{"org": "org%d"}`, i))).WantQuota(100+i, 99+i)
	}
	if got := p.RedisCalls() - before; got != 3 {
		t.Errorf("3 requests made %d calls", got)
	}
}

func TestRefusedFloodIsNoLoadOnRedis(t *testing.T) {
	p := startRule(t, `"limit": "2/m"`, wasmhost.OnRedis())
	p.Limit(2, root)
	before := p.RedisCalls()
	for range 3000 {
		p.Refuse(root)
		p.Advance(time.Millisecond)
	}
	if got := p.RedisCalls() - before; got > 10 {
		t.Errorf("3000 refusals in three seconds made %d calls", got)
	}
}

func TestCountingResumesWithinFiveSecondsOnceRedisIsBack(t *testing.T) {
	p := startRule(t, `"limit": "3/h", "algorithm": "sliding_log"`, wasmhost.OnRedis(), wasmhost.Workers(2))
	p.Pass(1, root)
	p.CutRedis(true)
	for range 60 {
		p.Pass(1, root).WantNoQuota()
		p.Advance(time.Second)
	}
	p.CutRedis(false)
	p.Advance(5 * time.Second)
	p.Limit(2, root)
	p.WantMetric(0, "weir_breaker_open")
	if down, up := len(p.Events("store_down")), len(p.Events("store_up")); down != 1 || up != 1 {
		t.Errorf("%d store_down and %d store_up lines, want one of each", down, up)
	}
}

func TestWhichKeysAreHashedInRedis(t *testing.T) {
	for hash, want := range map[string][2]bool{"none": {true, true}, "secrets": {true, false}, "all": {false, false}} {
		p := start(t, `{"hash": "`+hash+`", "rules": [{"name": "r", "key": ["ip", "body:user"], "limit": "5/m"}]}`, wasmhost.OnRedis())
		p.Pass(1, post("/").JSON(`{"user": "hortense"}`))
		keys := strings.Join(p.Redis().Keys(t.Context(), "rl:*").Val(), " ")
		if got := [2]bool{strings.Contains(keys, wasmhost.Client), strings.Contains(keys, "hortense")}; keys == "" || got != want {
			t.Errorf("with hash %s, Redis holds %q", hash, keys)
		}
	}
}

package filter_test

import (
	"strconv"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

// forEachRate runs a test for each algorithm that limits a rate, with the fields that let a whole limit pass at once.
func forEachRate(t *testing.T, count int, test func(t *testing.T, fields string)) {
	t.Helper()
	for _, algorithm := range []string{"sliding_window", "sliding_log", "fixed_window", "anchored_window", "token_bucket", "leaky_bucket"} {
		fields := `"limit": "` + strconv.Itoa(count) + `/m", "algorithm": "` + algorithm + `"`
		if algorithm == "leaky_bucket" {
			fields += `, "burst": ` + strconv.Itoa(count)
		}
		t.Run(algorithm, func(t *testing.T) { test(t, fields) })
	}
}

func TestWorkersShareOneExactLimit(t *testing.T) {
	forEachRate(t, 100, func(t *testing.T, fields string) {
		p := startRule(t, fields, wasmhost.Workers(3))
		p.Limit(100, root)
		p.Limit(100, root.From(otherClient))
		p.Advance(2 * time.Minute)
		p.Limit(100, root)
	})
}

func TestTwoWorkersNeverBothTakeTheLastSlot(t *testing.T) {
	for _, count := range []int{1, 3} { // With 1, the race is for a key that does not exist yet.
		forEachRate(t, count, func(t *testing.T, fields string) {
			p := startRule(t, fields, wasmhost.Workers(2))
			p.Pass(count-1, root)
			p.Race(func() { p.Pass(1, root) })
			p.Refuse(root)
			if p.LostSwaps() == 0 {
				t.Error("the workers did not race")
			}
		})
	}
}

func TestRetryAfterIsLongEnoughAndNoLonger(t *testing.T) {
	forEachRate(t, 7, func(t *testing.T, fields string) {
		p := startRule(t, fields)
		p.Advance(12345 * time.Millisecond)
		p.Pass(3, root)
		p.Advance(4321 * time.Millisecond)
		wait, err := strconv.Atoi(p.Limit(4, root).Response.Headers.Get("retry-after"))
		if err != nil {
			t.Fatal(err)
		}
		p.Advance(time.Duration(wait-1) * time.Second)
		p.Refuse(root).WantRetryAfter(1)
		p.Advance(time.Second)
		p.Pass(1, root)
	})
}

func TestClockThatStepsBackFreesNothing(t *testing.T) {
	forEachRate(t, 3, func(t *testing.T, fields string) {
		p := startRule(t, fields)
		p.Pass(2, root)
		p.StepBack(2 * time.Second) // Into the minute before.
		p.Limit(1, root)
		p.Advance(3 * time.Second)
		p.Refuse(root)
	})
}

func TestSlidingWindowIsTheDefaultAndWeighsTheWindowBefore(t *testing.T) {
	p := startRule(t, `"limit": "100/m"`)
	p.Advance(59 * time.Second)
	p.Limit(100, root)
	p.Advance(time.Second)
	p.Refuse(root)
	p.Advance(15 * time.Second)
	p.Limit(25, root)
	p.Advance(30 * time.Second)
	p.Limit(50, root)
}

func TestSlidingLogFreesEachRequestAWindowLater(t *testing.T) {
	p := startRule(t, `"limit": "3/m", "algorithm": "sliding_log"`)
	p.Pass(1, root)
	p.Advance(40 * time.Second)
	p.Limit(2, root).WantRetryAfter(20)
	p.Advance(20*time.Second - time.Millisecond)
	p.Refuse(root)
	p.Advance(time.Millisecond)
	p.Limit(1, root).WantRetryAfter(40)
}

func TestFixedWindowIsAlignedToTheEpoch(t *testing.T) {
	p := startRule(t, `"limit": "3/m", "algorithm": "fixed_window"`)
	p.Advance(50 * time.Second)
	p.Limit(3, root).WantRetryAfter(10)
	p.Advance(10 * time.Second)
	p.Limit(3, root).WantRetryAfter(60)
}

func TestAnchoredWindowStartsAtTheFirstRequest(t *testing.T) {
	p := startRule(t, `"limit": "3/m", "algorithm": "anchored_window"`)
	p.Advance(50 * time.Second)
	p.Pass(1, root)
	p.Advance(45 * time.Second)
	p.Limit(2, root).WantRetryAfter(15)
	p.Advance(20 * time.Second)
	p.Limit(3, root).WantRetryAfter(60)
}

func TestTokenBucketRefillsEvenlyUpToItsBurst(t *testing.T) {
	p := startRule(t, `"limit": "6/m", "algorithm": "token_bucket"`)
	p.Limit(6, root).WantRetryAfter(10)
	p.Advance(25 * time.Second)
	p.Limit(2, root).WantRetryAfter(5)

	p = startRule(t, `"limit": "6/m", "algorithm": "token_bucket", "burst": 20`)
	p.Pass(1, root).WantQuota(20, 19)
	p.Advance(time.Hour)
	p.Limit(20, root).WantRetryAfter(10)
}

func TestLeakyBucketSpacesRequestsByDefault(t *testing.T) {
	p := startRule(t, `"limit": "6/m", "algorithm": "leaky_bucket"`)
	p.Limit(1, root).WantRetryAfter(10)
	p.Advance(time.Hour)
	p.Limit(1, root)
}

func TestWindowSpellings(t *testing.T) {
	for limit, seconds := range map[string]int{"2/s": 1, "2/30s": 30, "2/m": 60, "2/1m": 60, "2/15m": 900, "2/h": 3600, "2/d": 86400, "2/7d": 604800} {
		startRule(t, `"limit": "`+limit+`", "algorithm": "anchored_window"`).Limit(2, root).WantRetryAfter(seconds)
	}
}

func TestMonthIsACalendarMonth(t *testing.T) {
	const day = 24 * 60 * 60
	p := startRule(t, `"limit": "2/month"`, wasmhost.At(time.Date(2032, time.January, 31, 23, 59, 0, 0, time.UTC)))
	p.Limit(2, root).WantRetryAfter(60)
	p.Advance(time.Minute)
	p.Limit(2, root).WantRetryAfter(29 * day)
	p.Advance(29*day*time.Second - time.Second)
	p.Refuse(root).WantRetryAfter(1)
	p.Advance(time.Second)
	p.Limit(2, root).WantRetryAfter(31 * day)
}

func TestEveryWindowOfARuleNeedsRoom(t *testing.T) {
	p := startRule(t, `"limit": ["2/s", "5/m"], "algorithm": "fixed_window"`)
	p.Limit(2, root).WantRetryAfter(1)
	p.Advance(time.Second)
	p.Limit(2, root).WantRetryAfter(1)
	p.Advance(time.Second)
	p.Limit(1, root).WantRetryAfter(58)
}

func TestCost(t *testing.T) {
	forEachRate(t, 10, func(t *testing.T, fields string) {
		startRule(t, fields+`, "cost": 3`).Limit(3, root)

		costing := func(cost string) wasmhost.Request { return root.Header("x-cost", cost) }
		p := startRule(t, fields+`, "cost": "header:x-cost"`)
		p.Refuse(costing("11"))
		p.Refuse(costing("9223372036854775807"))
		p.Pass(1, costing("7")).WantQuota(10, 3)
		p.Refuse(costing("4"))
		p.Pass(1, costing("3")).WantQuota(10, 0)
	})
}

func TestCostThatIsNoPositiveNumberIsOne(t *testing.T) {
	p := startRule(t, `"limit": "100/m", "cost": "query:n"`)
	wantOneCounter(p, root, get("/?n="), get("/?n=0"), get("/?n=-5"), get("/?n=NaN"), get("/?n=many"))
}

func TestCostIsTheMostThatABackendMightRead(t *testing.T) {
	p := startRule(t, `"key": "body:id", "limit": "100/m", "cost": "body:n"`)
	costing := func(n string) wasmhost.Request {
		return post("/").JSON(`{"id": "` + sha256Hex(n) + `", "n": ` + n + `}`)
	}
	for n, want := range map[string]int{`2.5`: 3, `1e1`: 10, `"2E1"`: 20, `"+7"`: 7, `" 8 "`: 8, `"1_2"`: 12, `"0x10"`: 16, `"9 eggs"`: 9, `"1e1x"`: 10} {
		p.Pass(1, costing(n)).WantQuota(100, 100-want)
	}
	for _, n := range []string{`1e21`, `1e999`, `"Infinity"`, `99999999999999999999999`} {
		p.Refuse(costing(n)).WantJSON(`{"error": "cost_exceeds_limit", "message": "The request costs 1000000000000, and the limit allows at most 100 at once."}`)
	}
}

func TestCostFromANumericClaim(t *testing.T) {
	startRule(t, `"limit": "100/m", "cost": "claim:weight"`).Pass(1, root.Claims(`{"weight": 40}`)).WantQuota(100, 60)
}

package limiter

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

const bucketStart = Instant(1_800_000_000_000)

// A storedRecord is decoded for each op and encoded after it, as in a store.
type storedRecord struct{ data []byte }

func (s *storedRecord) apply(op Op, now Instant) Result {
	var r Record
	r.Decode(s.data)
	result, changed := r.Apply(&op, now)
	if changed {
		s.data = r.AppendEncoded(nil)
	}
	return result
}

// takeAll takes until the record refuses, and returns how many passed.
func (s *storedRecord) takeAll(op Op, now Instant) (passed int64) {
	for s.apply(op, now).Verdict == Allowed {
		passed++
	}
	return passed
}

func bucketOp(count int64, window Duration, burst int64) Op {
	return Op{Kind: Take, Cost: 1, Quotas: []Quota{{Algorithm: TokenBucket, Count: count, Window: window, Capacity: burst}}}
}

// wantWithinRate wants no span of the sorted times to hold more than the burst and the rate, with slack added to the span.
func wantWithinRate(t *rapid.T, q Quota, times []Instant, slack Duration) {
	for first := range times {
		for last := first; last < len(times); last++ {
			span := times[last].Sub(times[first]) + slack
			if passed := int64(last - first + 1); (passed-q.Capacity)*int64(q.Window) > q.Count*int64(span) {
				t.Fatalf("%d passed in %v under %v", passed, times[last].Sub(times[first]), q)
			}
		}
	}
}

func TestCatchUpReachesTheRateAndNeverPassesRatePlusBurst(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		op := bucketOp(rapid.Int64Range(50, 3000).Draw(t, "rate"), Second, rapid.SampledFrom([]int64{1, 1, 2, 20}).Draw(t, "burst"))
		op.CatchUp = Duration(rapid.IntRange(1, 50).Draw(t, "catch up"))
		gaps := rapid.SliceOfN(rapid.IntRange(1, int(op.CatchUp)), 1, 8).Draw(t, "gaps between clumps")
		var record storedRecord
		q, passed := op.Quotas[0], int64(0)
		for i, elapsed := 0, Duration(0); elapsed < 300; i, elapsed = i+1, elapsed+Duration(gaps[i%len(gaps)]) {
			passed += record.takeAll(op, bucketStart.Add(elapsed))
			if want := q.Capacity + q.Count*int64(elapsed)/1000; passed != want {
				t.Fatalf("%d passed in %v under %v, want %d", passed, elapsed, q, want)
			}
		}
	})
}

func TestCatchUpLendsNoMoreThanItsOwnLength(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		op := bucketOp(rapid.Int64Range(1, 500).Draw(t, "rate"), Second, rapid.Int64Range(1, 4).Draw(t, "burst"))
		op.CatchUp = Duration(rapid.IntRange(0, 50).Draw(t, "catch up"))
		var record storedRecord
		var passed []Instant
		now := bucketStart
		for range 30 {
			now += Instant(rapid.IntRange(0, 120).Draw(t, "gap"))
			for range rapid.IntRange(1, 12).Draw(t, "clump") {
				if record.apply(op, now).Verdict == Allowed {
					passed = append(passed, now)
				}
			}
		}
		wantWithinRate(t, op.Quotas[0], passed, op.CatchUp)
	})
}

func TestIdleBucketHasOnlyItsBurst(t *testing.T) {
	op := bucketOp(1000, Second, 3)
	op.CatchUp = 20
	var record storedRecord
	for _, step := range []struct {
		at   Duration
		want int64
	}{{0, 3}, {10, 10}, {32, 22}, {55, 3}, {Hour, 3}} {
		if got := record.takeAll(op, bucketStart.Add(step.at)); got != step.want {
			t.Errorf("%d passed at %v, want %d", got, step.at, step.want)
		}
	}
}

func TestBookingsKeepToTheRateHoweverTheyAreCancelled(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		op := bucketOp(rapid.Int64Range(1, 2000).Draw(t, "rate"), Second, rapid.Int64Range(1, 4).Draw(t, "burst"))
		op.Books, op.Patience = true, Duration(rapid.IntRange(1, 3000).Draw(t, "patience"))
		var record storedRecord
		var turns []Instant
		now := bucketStart
		for range 60 {
			now += Instant(rapid.SampledFrom([]int{0, 0, 0, 1, 7, 300}).Draw(t, "gap"))
			if i := len(turns) - rapid.IntRange(1, 16).Draw(t, "cancelled"); i >= max(len(turns)-5, 0) && turns[i] > now {
				refund := op
				refund.Kind, refund.At = Refund, turns[i]
				record.apply(refund, now)
				turns = slices.Delete(turns, i, i+1)
				continue
			}
			result := record.apply(op, now)
			if result.Taken != (result.Wait <= op.Patience) {
				t.Fatalf("got %+v with a patience of %v", result, op.Patience)
			}
			if result.Taken {
				turns = append(turns, now.Add(result.Wait))
			}
		}
		slices.Sort(turns)
		wantWithinRate(t, op.Quotas[0], turns, Millisecond) // A wait is rounded up to a millisecond.
	})
}

func TestOnlyASingleBucketBooks(t *testing.T) {
	for name, change := range map[string]func(*Op){
		"a window":    func(op *Op) { op.Quotas[0].Algorithm = SlidingLog },
		"two buckets": func(op *Op) { op.Quotas = append(op.Quotas, bucketOp(9, Minute, 9).Quotas...) },
		"a lockout":   func(op *Op) { op.Hold = Minute },
		"a dry run":   func(op *Op) { op.DryRun = true },
		"no patience": func(op *Op) { op.Patience = 0 },
		"not asked":   func(op *Op) { op.Books = false },
	} {
		op := bucketOp(1, Second, 1)
		op.Books, op.Patience = true, Minute
		change(&op)
		first := op
		first.DryRun = false
		var record storedRecord
		record.apply(first, bucketStart)
		if got := record.apply(op, bucketStart); got.Verdict == Allowed || got.Taken {
			t.Errorf("%s: got %+v, want a refusal that takes nothing", name, got)
		}
	}
}

func TestLoweredBucketsWaitIsLongEnoughAndNoLonger(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		high := rapid.Int64Range(2, 300).Draw(t, "old count")
		low := rapid.Int64Range(1, high-1).Draw(t, "new count")
		var record storedRecord
		record.takeAll(bucketOp(high, Minute, high), bucketStart)

		op, now := bucketOp(low, Minute, low), bucketStart+Instant(rapid.IntRange(0, 20_000).Draw(t, "time to the change"))
		record.takeAll(op, now)
		wait := record.apply(op, now).Wait
		if wait > Minute {
			t.Fatalf("the wait is %v, but the old rate would have emptied the bucket in a minute", wait)
		}
		if early, due := record.apply(op, now.Add(wait-1)), record.apply(op, now.Add(wait)); early.Verdict == Allowed || due.Verdict != Allowed {
			t.Fatalf("told to wait %v: %v just before, and %v then", wait, early.Verdict, due.Verdict)
		}
	})
}

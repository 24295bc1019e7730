package limiter

import (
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

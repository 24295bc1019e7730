package limiter

import (
	"math/big"
	"testing"

	"pgregory.net/rapid"

	"weir/internal/testbed/seeded"
)

func TestMain(m *testing.M) { seeded.Main(m, 500) }

type event struct {
	at   Instant
	cost int64
}

// usedAt computes each algorithm by its definition, from the whole history and in exact fractions.
func usedAt(q Quota, history []event, now Instant) *big.Rat {
	window := Instant(q.Window)
	sum := func(from, to Instant) *big.Rat {
		total := new(big.Rat)
		for _, e := range history {
			if e.at >= from && e.at < to {
				total.Add(total, big.NewRat(e.cost, 1))
			}
		}
		return total
	}
	start := now / window * window

	switch q.Algorithm {
	case FixedWindow:
		return sum(start, now+1)
	case SlidingLog:
		return sum(now-window+1, now+1)
	case SlidingWindow:
		previous := sum(start-window, start)
		previous.Mul(previous, big.NewRat(int64(start+window-now), int64(window)))
		return previous.Add(previous, sum(start, now+1))
	case AnchoredWindow:
		anchor := -window
		for _, e := range append(history[:len(history):len(history)], event{at: now}) {
			if e.at >= anchor+window {
				anchor = e.at
			}
		}
		return sum(anchor, now+1)
	default:
		level, last := new(big.Rat), Instant(0)
		for _, e := range append(history[:len(history):len(history)], event{at: now}) {
			drained := new(big.Rat).Mul(big.NewRat(int64(e.at-last), int64(window)), big.NewRat(q.Count, 1))
			level.Sub(level, drained)
			if level.Sign() < 0 {
				level.SetInt64(0)
			}
			level.Add(level, big.NewRat(e.cost, 1))
			last = e.at
		}
		return level
	}
}

func isWithinLimit(q Quota, history []event, now Instant, cost int64) bool {
	return usedAt(q, history, now).Cmp(big.NewRat(q.Capacity-cost, 1)) <= 0
}

func drawQuota(t *rapid.T, algorithm Algorithm) (Quota, int64) {
	scale := rapid.SampledFrom([]int64{1, 1, 50_000_000_000}).Draw(t, "scale")
	q := Quota{
		Algorithm: algorithm,
		Count:     rapid.Int64Range(1, 12).Draw(t, "count") * scale,
		Window:    rapid.SampledFrom([]Duration{7, Second, 15 * Minute, 365 * Day}).Draw(t, "window"),
	}
	q.Capacity = q.Count
	if algorithm.IsBucket() {
		q.Capacity = rapid.Int64Range(1, 8).Draw(t, "burst") * scale
	}
	return q, scale
}

func TestAlgorithmsAgreeWithANaiveModel(t *testing.T) {
	for algorithm := SlidingWindow; algorithm < Concurrency; algorithm++ {
		t.Run(algorithm.String(), rapid.MakeCheck(func(t *rapid.T) {
			q, scale := drawQuota(t, algorithm)
			// A real bucket can be overdrawn only so far, and the model has no such bound.
			countRefused := !algorithm.IsBucket() && rapid.Bool().Draw(t, "count_refused")

			var record Record
			var history []event
			now := Instant(1_800_000_000_000)
			for range rapid.IntRange(1, 40).Draw(t, "steps") {
				now += Instant(rapid.Int64Range(0, int64(q.Window)).Draw(t, "gap") / rapid.Int64Range(1, 6).Draw(t, "divisor"))
				cost := rapid.Int64Range(1, min(3*scale, q.Capacity)).Draw(t, "cost")
				want := isWithinLimit(q, history, now, cost)
				if want || countRefused {
					history = append(history, event{now, cost})
				}

				got, changed := record.Apply(&Op{Kind: Take, Quotas: []Quota{q}, Cost: cost, CountRefused: countRefused}, now)
				if (got.Verdict == Allowed) != want {
					t.Fatalf("got %v, want allowed = %v", got.Verdict, want)
				}
				if then := now.Add(got.Wait); !want && (!isWithinLimit(q, history, then, cost) || isWithinLimit(q, history, then-1, cost)) {
					t.Fatalf("a wait of %d ms is not the shortest after which the request passes", got.Wait)
				}
				if over := new(big.Rat).Sub(big.NewRat(got.Used, 1), usedAt(q, history, now)); !countRefused && (over.Sign() < 0 || over.Cmp(big.NewRat(1, 1)) >= 0) {
					t.Fatalf("used is %d, want %v rounded up", got.Used, usedAt(q, history, now))
				}
				if changed {
					record.Decode(record.AppendEncoded(nil))
				}
			}
		}))
	}
}

// A refund may come long after its Take. Whatever happened in between, it must not
// free capacity that other requests are using.
func TestRefundsNeverAdmitTooMuch(t *testing.T) {
	for _, algorithm := range []Algorithm{SlidingWindow, SlidingLog, FixedWindow, TokenBucket} {
		t.Run(algorithm.String(), rapid.MakeCheck(func(t *rapid.T) {
			count := rapid.Int64Range(1, 5).Draw(t, "count")
			q := Quota{Algorithm: algorithm, Count: count, Capacity: count, Window: Second}
			var record Record
			var kept, toRefund []event
			now := Instant(1_800_000_000_000)
			for range 60 {
				now += Instant(rapid.IntRange(0, 300).Draw(t, "gap"))
				if len(toRefund) > 0 && rapid.Bool().Draw(t, "refund now") {
					record.Apply(&Op{Kind: Refund, Quotas: []Quota{q}, Cost: 1, At: toRefund[0].at}, now)
					toRefund = toRefund[1:]
					continue
				}
				switch got, _ := record.Apply(&Op{Kind: Take, Quotas: []Quota{q}, Cost: 1}, now); {
				case got.Verdict != Allowed:
				case !isWithinLimit(q, kept, now, 1):
					t.Fatalf("admitted at %d after %v", now, kept)
				case rapid.Bool().Draw(t, "refund later"):
					toRefund = append(toRefund, event{now, 1})
				default:
					kept = append(kept, event{now, 1})
				}
			}
		}))
	}
}

func TestCoarseLogNeverAdmitsTooMuch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q := Quota{Algorithm: SlidingLog, Count: 9, Capacity: 9, Window: Second}
		var record Record
		var history []event
		now := Instant(1_800_000_000_000)
		for range 80 {
			now += Instant(rapid.IntRange(0, 150).Draw(t, "gap"))
			if got, _ := record.Apply(&Op{Kind: Take, Quotas: []Quota{q}, Cost: 1}, now); got.Verdict == Allowed {
				if !isWithinLimit(q, history, now, 1) {
					t.Fatalf("admitted at %d after %v", now, history)
				}
				history = append(history, event{now, 1})
			}
			if rapid.IntRange(0, 9).Draw(t, "coarsen") == 0 {
				record.Coarsen()
			}
		}
	})
}

func TestChargedFloodDoesNotGrowALog(t *testing.T) {
	op := &Op{Kind: Take, Quotas: []Quota{{Algorithm: SlidingLog, Count: 5, Capacity: 5, Window: Hour}}, Cost: 1, CountRefused: true}
	var record Record
	for now := range Instant(100_000) {
		record.Apply(op, now)
	}
	if size := len(record.AppendEncoded(nil)); size > 48 {
		t.Errorf("the record has %d bytes", size)
	}
}

func TestWaitAfterCoversChargesThatTheStoreHasNotSeen(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		count := rapid.Int64Range(1, 6).Draw(t, "count")
		q := Quota{Algorithm: Algorithm(rapid.IntRange(1, 6).Draw(t, "algorithm")), Count: count, Capacity: count, Window: 10 * Second}
		op := &Op{Kind: Take, Quotas: []Quota{q}, Cost: 1, CountRefused: true}
		var record Record
		var refused Result
		for now := Instant(1_800_000_000_000); refused.Verdict == Allowed; now += Instant(rapid.IntRange(0, 900).Draw(t, "gap")) {
			refused, _ = record.Apply(op, now)
		}
		extra := rapid.Int64Range(1, 30).Draw(t, "extra")
		record.Apply(&Op{Kind: Tally, Quotas: op.Quotas, Cost: extra, At: refused.At}, refused.At)
		if got, _ := record.Apply(op, refused.At.Add(q.WaitAfter(&refused, extra, 1))); got.Verdict != Allowed {
			t.Fatalf("still refused, for %d ms", got.Wait)
		}
	})
}

package redis_test

import (
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"weir/limiter"
	"weir/limiter/redis"
	"weir/limiter/storetest"
	"weir/limiter/table"
)

// A desk puts whole decisions to a store.
type desk struct {
	*testing.T
	storetest.Subject
	local limiter.Store
	now   limiter.Instant
}

func onBothStores(t *testing.T, test func(d *desk)) {
	local, err := table.Open(&table.ProcessMemory{}, table.Options{MaxKeys: 64})
	if err != nil {
		t.Fatal(err)
	}
	t.Run("local", func(t *testing.T) {
		test(&desk{t, storetest.Subject{Store: local, SetClock: func(limiter.Instant) {}, Drain: func(limiter.Instant) {}}, local, noon})
	})
	t.Run("redis", func(t *testing.T) { test(&desk{t, warmRig(t).subject(), local, noon}) })
}

func (d *desk) at(sinceNoon limiter.Duration) {
	d.Drain(d.now)
	d.now = noon.Add(sinceNoon)
	d.SetClock(d.now)
}

// ask starts a decision, and wants its outcome and the wait of the check to blame.
func (d *desk) ask(want limiter.Outcome, wait limiter.Duration, ops ...limiter.Op) *limiter.Decision {
	d.Helper()
	decision := &limiter.Decision{Store: d.Store, Local: d.local}
	for _, op := range ops {
		decision.Checks = append(decision.Checks, limiter.Check{Op: op})
	}
	d.askAgain(decision, want, wait)
	return decision
}

func (d *desk) askAgain(decision *limiter.Decision, want limiter.Outcome, wait limiter.Duration) {
	d.Helper()
	decision.Reopen()
	decision.Ask(d.now, &request{})
	d.Drain(d.now)
	outcome, blamed := decision.Conclude(d.now)
	var waited limiter.Duration
	if blamed >= 0 {
		waited = decision.Checks[blamed].Result.Wait
	}
	if outcome != want || waited != wait {
		d.Fatalf("at %v: outcome %d with a wait of %v, want %d with %v", d.now.Sub(noon), outcome, waited, want, wait)
	}
}

// tenASecond is a leaky bucket that books up to 300 ms ahead.
func tenASecond() limiter.Op {
	op := opFor("ana", limiter.LeakyBucket, 1)
	op.Quotas[0].Count, op.Quotas[0].Window, op.Books, op.Patience = 10, limiter.Second, true, 300
	return op
}

func TestEachBookingGetsTheNextTurn(t *testing.T) {
	onBothStores(t, func(d *desk) {
		d.ask(limiter.Pass, 0, tenASecond())
		for _, wait := range []limiter.Duration{100, 200, 300} {
			if booked := d.ask(limiter.Postpone, wait, tenASecond()); !booked.Checks[0].IsBooked() {
				d.Errorf("the wait of %v is not booked", wait)
			}
		}
		d.ask(limiter.Refuse, 400, tenASecond())
		d.ask(limiter.Refuse, 400, tenASecond())
		d.at(100)
		d.ask(limiter.Postpone, 300, tenASecond())
	})
}

func TestRedeemedBookingPassesAndIsNotChargedAgain(t *testing.T) {
	onBothStores(t, func(d *desk) {
		d.ask(limiter.Pass, 0, tenASecond())
		booked := d.ask(limiter.Postpone, 100, tenASecond())
		d.at(100)
		booked.Redeem(0)
		d.askAgain(booked, limiter.Pass, 0)
		if got := booked.Checks[0].Result; got.Used != 1 || got.Reset != 100 {
			d.Errorf("the redeemed check reports %+v", got)
		}
		d.ask(limiter.Postpone, 100, tenASecond())
	})
}

func TestCancelledBookingFreesItsTurnOnlyIfNobodyIsBehindIt(t *testing.T) {
	onBothStores(t, func(d *desk) {
		d.ask(limiter.Pass, 0, tenASecond())
		first := d.ask(limiter.Postpone, 100, tenASecond())
		last := d.ask(limiter.Postpone, 200, tenASecond())
		last.Cancel(0, d.now)
		d.askAgain(last, limiter.Postpone, 200)
		first.Cancel(0, d.now)
		d.ask(limiter.Postpone, 300, tenASecond())
	})
}

func TestOtherRulesAreChargedOnceWhenABookingIsRedeemed(t *testing.T) {
	onBothStores(t, func(d *desk) {
		window := opFor("bo", limiter.FixedWindow, 2)
		d.ask(limiter.Pass, 0, tenASecond())
		booked := d.ask(limiter.Postpone, 100, window, tenASecond())
		d.at(100)
		booked.Redeem(1)
		d.askAgain(booked, limiter.Pass, 0)
		d.ask(limiter.Pass, 0, window)
		d.ask(limiter.Refuse, limiter.Minute-100, window)
	})
}

func TestRequestThatAnotherRuleRefusesGivesItsBookingBack(t *testing.T) {
	onBothStores(t, func(d *desk) {
		window := opFor("bo", limiter.FixedWindow, 2)
		d.ask(limiter.Pass, 0, tenASecond(), window)
		booked := d.ask(limiter.Postpone, 100, tenASecond(), window)
		d.ask(limiter.Pass, 0, window)
		d.ask(limiter.Refuse, limiter.Minute, tenASecond(), window)

		d.at(100)
		booked.Redeem(0)
		d.askAgain(booked, limiter.Refuse, limiter.Minute-100)
		d.ask(limiter.Pass, 0, tenASecond())
	})
}

// TestLuaAgreesWithGo seldom keeps one bucket busy for long enough to reach these cases, so this one counts that it does.
func TestLuaAgreesWithGoOnBookingsAndCatchUp(t *testing.T) {
	r := warmRig(t)
	script := r.do("SCRIPT", "LOAD", redis.RecordScript(testClock).Source)
	var cases, bookings, cancellations, caughtUp int
	rapid.Check(t, func(t *rapid.T) {
		cases++
		key, base := "bucket"+strconv.Itoa(cases), tenASecond()
		base.Quotas[0].Count, base.Quotas[0].Capacity = rapid.Int64Range(20, 700).Draw(t, "rate"), rapid.Int64Range(1, 3).Draw(t, "burst")
		base.CatchUp = rapid.SampledFrom([]limiter.Duration{20, 50, 0}).Draw(t, "catch up")
		var stored []byte
		var refunds []limiter.Op
		now := noon
		for range 30 {
			now += rapid.SampledFrom([]limiter.Instant{0, 0, 0, 1, 9, 30, 70}).Draw(t, "gap")
			op := base
			op.Cost = rapid.SampledFrom([]int64{1, 1, base.Quotas[0].Capacity}).Draw(t, "cost")
			if back := rapid.IntRange(1, 12).Draw(t, "refunded"); back <= min(len(refunds), 2) {
				op = refunds[len(refunds)-back]
			}

			var record, strict limiter.Record
			record.Decode(stored)
			strict.Decode(stored)
			withoutCatchUp := op
			withoutCatchUp.CatchUp = 0
			plain, _ := strict.Apply(&withoutCatchUp, now)
			want, changed := record.Apply(&op, now)
			if changed {
				stored = record.AppendEncoded(nil)
			}

			r.setClock(now)
			answer, err := redis.ParseAnswer([]byte(r.do("EVALSHA", script, 1, key, redis.AppendOp(nil, &op, 1)).(string)), &op)
			if got := []limiter.Result{answer.Rest, answer.Granted}[answer.Admitted]; err != nil || got != want {
				t.Fatalf("%+v at %d:\nLua %+v (%v)\nGo  %+v", op, now, got, err, want)
			}
			switch {
			case op.At > now:
				cancellations++
			case want.Taken && want.Wait > 0:
				bookings++
			case want != plain:
				caughtUp++
			}
			if want.Taken {
				op.Kind, op.At = limiter.Refund, now.Add(want.Wait)
				refunds = append(refunds, op)
			}
		}
	})
	if min(bookings, cancellations, caughtUp) < cases/4 {
		t.Errorf("%d cases had only %d bookings, %d cancellations and %d takes that caught up", cases, bookings, cancellations, caughtUp)
	}
}

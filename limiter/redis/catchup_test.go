package redis_test

import (
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"weir/limiter"
	"weir/limiter/redis"
)

// TestLuaAgreesWithGo seldom keeps one bucket busy for long enough to reach these cases, so this one counts that it does.
func TestLuaAgreesWithGoOnCatchUp(t *testing.T) {
	r := warmRig(t)
	script := r.do("SCRIPT", "LOAD", redis.RecordScript(testClock).Source)
	var cases, caughtUp int
	rapid.Check(t, func(t *rapid.T) {
		cases++
		key, base := "bucket"+strconv.Itoa(cases), opFor("ana", limiter.LeakyBucket, 1)
		base.Quotas[0].Window = limiter.Second
		base.Quotas[0].Count, base.Quotas[0].Capacity = rapid.Int64Range(20, 700).Draw(t, "rate"), rapid.Int64Range(1, 3).Draw(t, "burst")
		base.CatchUp = rapid.SampledFrom([]limiter.Duration{20, 50, 0}).Draw(t, "catch up")
		var stored []byte
		var refunds []limiter.Op
		now := noon
		for range 30 {
			now += rapid.SampledFrom([]limiter.Instant{0, 0, 0, 1, 9, 30, 70}).Draw(t, "gap")
			op := base
			op.Cost = rapid.SampledFrom([]int64{1, 1, base.Quotas[0].Capacity, base.Quotas[0].Capacity + 2}).Draw(t, "cost")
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
			if want != plain {
				caughtUp++
			}
			if want.Taken {
				op.Kind, op.At = limiter.Refund, now
				refunds = append(refunds, op)
			}
		}
	})
	if caughtUp < cases/4 {
		t.Errorf("%d cases had only %d takes that caught up", cases, caughtUp)
	}
}

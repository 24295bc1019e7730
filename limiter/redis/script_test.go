package redis_test

import (
	"encoding/base64"
	"encoding/binary"
	"math"
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"weir/internal/testbed/testserver"
	"weir/limiter"
	"weir/limiter/redis"
	"weir/limiter/storetest"
	"weir/limiter/webdis"
)

func TestContractOnRedis(t *testing.T) {
	storetest.Run(t, newRig(t, testserver.Redis(t), redis.Bridge{}).subject())
}

func TestContractOnWebdis(t *testing.T) {
	server := testserver.Redis(t)
	r := newRig(t, server, webdis.Wire{Authorization: "Basic " + base64.StdEncoding.EncodeToString([]byte("weir:secret"))})
	r.sendByHTTP(testserver.Webdis(t, server.Addr, testserver.WithBasicAuth("weir", "secret")).Addr)
	storetest.Run(t, r.subject())
}

func drawQuotas(t *rapid.T, scale int64) (quotas []limiter.Quota) {
	if rapid.IntRange(0, 7).Draw(t, "concurrency") == 0 {
		return []limiter.Quota{{Algorithm: limiter.Concurrency, Count: 3 * scale, Capacity: 3 * scale, Window: 5 * limiter.Second}}
	}
	algorithm := limiter.Algorithm(rapid.IntRange(1, 6).Draw(t, "algorithm"))
	windows := rapid.SampledFrom([]limiter.Duration{40, 900, 7 * limiter.Second, 3 * limiter.Minute, 400 * limiter.Day, limiter.Month})
	for _, window := range rapid.SliceOfNDistinct(windows, 1, 3, rapid.ID).Draw(t, "windows") {
		q := limiter.Quota{Algorithm: algorithm, Window: window, Count: rapid.Int64Range(scale, 9*scale).Draw(t, "count")}
		q.Capacity = q.Count
		if window == limiter.Month {
			q.Algorithm = limiter.FixedWindow
		} else if algorithm.IsBucket() {
			q.Capacity = rapid.Int64Range(scale, 9*scale).Draw(t, "burst")
		}
		quotas = append(quotas, q)
	}
	return quotas
}

// drawOp returns the next op on a record, which may settle one of the takes so far.
func drawOp(t *rapid.T, base limiter.Op, scale int64, takes []limiter.Op) limiter.Op {
	op := base
	op.Kind = rapid.SampledFrom([]limiter.Kind{
		limiter.Take, limiter.Take, limiter.Take, limiter.Take, limiter.Take, limiter.Take, limiter.Take, limiter.Take,
		limiter.Refund, limiter.Refund, limiter.Confirm, limiter.Confirm, limiter.Reset, limiter.Tally, limiter.Inspect, limiter.Block,
	}).Draw(t, "kind")
	if op.Kind == limiter.Block && op.Penalty.Steps == nil {
		op.Kind = limiter.Take
	}
	op.Cost = rapid.SampledFrom([]int64{scale, scale, scale, 2*scale + 1, 0}).Draw(t, "cost")
	op.Spelling = rapid.SampledFrom([]limiter.Spelling{1<<48 - 1, 1<<48 - 1, 1<<48 - 1, 5}).Draw(t, "spelling")
	op.Patience = rapid.SampledFrom([]limiter.Duration{0, 0, 0, 500}).Draw(t, "patience")
	op.CatchUp = rapid.SampledFrom([]limiter.Duration{0, 50}).Draw(t, "catch up")
	op.DryRun = rapid.IntRange(0, 15).Draw(t, "dry run") == 15
	if op.Kind != limiter.Take && len(takes) > 0 {
		take := rapid.SampledFrom(takes).Draw(t, "take")
		op.At, op.Cost = take.At, take.Cost
	}
	if rapid.IntRange(0, 9).Draw(t, "another count") == 9 {
		op.Quotas = slices.Clone(op.Quotas)
		op.Quotas[0].Count, op.Quotas[0].Capacity = 2*scale, 2*scale
	}
	return op
}

func TestLuaAgreesWithGo(t *testing.T) {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	script := r.do("SCRIPT", "LOAD", redis.RecordScript(testClock).Source)
	cases := 0
	rapid.Check(t, func(t *rapid.T) {
		cases++
		key := "record" + strconv.Itoa(cases)
		scale := rapid.SampledFrom([]int64{1, 1, 99_999_999_977}).Draw(t, "scale")
		base := limiter.Op{Quotas: drawQuotas(t, scale), CountRefused: rapid.Bool().Draw(t, "count_refused")}
		if base.IsConcurrency() || rapid.IntRange(0, 2).Draw(t, "lockout") == 2 {
			base.Hold = max(base.Quotas[0].Window, 5*limiter.Second)
		}
		if rapid.IntRange(0, 3).Draw(t, "penalty") == 3 {
			base.Penalty = limiter.Penalty{Steps: []limiter.Duration{500, 3 * limiter.Second}, Memory: 5 * limiter.Second}
		}

		var stored []byte
		var takes []limiter.Op
		now := noon
		for range 50 {
			longest := rapid.SampledFrom([]limiter.Duration{0, 0, 50, 50, 50, 600, 600, 600, 5000, 5000, 2 * limiter.Minute, 90 * limiter.Day}).Draw(t, "pace")
			now += limiter.Instant(rapid.Int64Range(0, int64(longest)).Draw(t, "gap"))
			op := drawOp(t, base, scale, takes)

			var record limiter.Record
			record.Decode(stored)
			want, changed := record.Apply(&op, now)
			if changed {
				stored = record.AppendEncoded(nil)
			}

			r.setClock(now)
			answer, err := redis.ParseAnswer([]byte(r.do("EVALSHA", script, 1, key, redis.AppendOp(nil, &op, 1)).(string)), &op)
			got := answer.Rest
			if answer.Admitted == 1 {
				got = answer.Granted
			}
			if err != nil || got != want {
				t.Fatalf("%+v at %d:\nLua %+v (%v)\nGo  %+v", op, now, got, err, want)
			}
			if ttl := r.do("PTTL", key); ttl == int64(-1) {
				t.Fatalf("the key has no TTL after %+v", op)
			}
			op.At = want.At
			if want.Taken {
				takes = append(takes, op)
			}
		}
	})
}

func TestLuaKnowsEveryMonth(t *testing.T) {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	op := opFor("ana", limiter.FixedWindow, 100)
	op.Quotas[0].Window = limiter.Month
	for month := time.Date(2096, 1, 1, 0, 0, 0, 0, time.UTC); month.Year() < 2105; month = month.AddDate(0, 1, 0) {
		start, end := limiter.Instant(month.UnixMilli()), limiter.Instant(month.AddDate(0, 1, 0).UnixMilli())
		for i, now := range []limiter.Instant{start, end - 1} {
			r.setClock(now)
			if got := r.take(op, now); got.Reset != end.Sub(now) || got.Used != int64(i+1) {
				t.Fatalf("in %v: got %+v", month, got)
			}
		}
	}
}

func TestDamagedKeysAreMended(t *testing.T) {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	const key = "rl:v1:rule:ip=ana"
	op := opFor("ana", limiter.SlidingLog, 1)
	op.Patience = 1 // keeps refusals from being answered locally
	for _, damage := range [][]any{{"SET", key, "7"}, {"RPUSH", key, "x"}, {"HSET", key, "record", "x"}, {"HSET", key, "2/60000", "x"}} {
		r.do("DEL", key)
		r.do(damage...)
		first := r.take(op, noon)
		r.do("PERSIST", key)
		second := r.take(op, noon)
		if ttl := r.do("PTTL", key).(int64); first.Verdict != limiter.Allowed || second.Verdict != limiter.Exceeded || ttl <= 0 {
			t.Errorf("after %v: %v, then %v, with TTL %d", damage, first.Verdict, second.Verdict, ttl)
		}
	}
}

// Every later release must read these hashes, so they never change. docs/storage.md names the numbers.
func TestVersion1Opens(t *testing.T) {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	packed := func(numbers ...limiter.Instant) (data []byte) {
		for _, n := range numbers {
			data = binary.LittleEndian.AppendUint64(data, math.Float64bits(float64(n)))
		}
		return data
	}
	const end = noon + 60_000
	r.do("HSET", "rl:v1:rule:ip=counted", "record", packed(noon, end, end, 1, 0, 0, 0, 0, 7, noon, 1),
		"4/60000", packed(end, noon, 2, 0, 0, 0, 0),
		"2/60000", packed(end, noon, 2, 0, noon, 5, 6), "2/60000:5", packed(noon, 2))
	r.do("HSET", "rl:v1:rule:ip=blocked", "record", packed(noon, 0, 0, 0, end, 1, end, 0, 0))
	if got := redis.Refusals([]byte(r.do("HGET", "rl:v1:rule:ip=counted", "record").(string))); got != 7 {
		t.Errorf("read %d refusals", got)
	}

	r.setClock(noon + 1000)
	for _, op := range []limiter.Op{
		opFor("counted", limiter.AnchoredWindow, 2), opFor("counted", limiter.SlidingLog, 2), opFor("blocked", limiter.TokenBucket, 2),
	} {
		if got := r.take(op, noon+1000); got.Wait != 59*limiter.Second || got.Verdict == limiter.Exceeded && got.Used != 3 {
			t.Errorf("%s under %v: got %+v", op.Key, op.Quotas[0].Algorithm, got)
		}
	}
}

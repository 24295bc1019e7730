package redis_test

import (
	"testing"

	"weir/internal/testbed/testserver"
	"weir/limiter"
	"weir/limiter/redis"
)

var plainAlgorithms = []limiter.Algorithm{
	limiter.SlidingWindow, limiter.FixedWindow, limiter.AnchoredWindow, limiter.TokenBucket, limiter.LeakyBucket,
}

// inHash applies an op as version 1 does, with no knowledge of counts keys.
func (r *rig) inHash(op limiter.Op) limiter.Result {
	reply := r.do("EVAL", redis.RecordScript(testClock).Source, 1, layout().AppendRecordKey(nil, op.Key), redis.AppendOp(nil, &op, 1))
	answer, err := redis.ParseAnswer([]byte(reply.(string)), &op)
	if err != nil {
		r.t.Fatal(err)
	}
	if answer.Admitted > 0 {
		return answer.Granted
	}
	return answer.Rest
}

func (r *rig) wantKeys(when string, hash, counts int64) {
	r.t.Helper()
	if h, c := r.do("EXISTS", anasHash), r.do("EXISTS", anasCounts); h != hash || c != counts {
		r.t.Errorf("%s: %d hashes and %d counts keys, want %d and %d", when, h, c, hash, counts)
	}
}

func TestCountsJoinTheHashThatVersion1Starts(t *testing.T) {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	for _, algorithm := range plainAlgorithms {
		r.do("DEL", anasHash, anasCounts)
		op := opFor("ana", algorithm, 9)
		r.take(op, noon)
		r.take(op, noon)
		r.wantKeys("at first", 0, 1)
		got := [...]int64{r.inHash(op).Used, r.take(op, noon).Used, r.inHash(op).Used, r.take(op, noon).Used}
		if got != [...]int64{1, 4, 5, 6} {
			t.Errorf("%v: the versions in turn counted %v", algorithm, got)
		}
		r.wantKeys("side by side", 1, 0)
	}
}

func TestWindowsOfDifferentAgesAreJoined(t *testing.T) {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	op := opFor("ana", limiter.SlidingWindow, 100)
	op.Cost = 10
	r.take(op, noon)
	r.setClock(noon + 90_000)
	r.inHash(op)
	if got := r.take(op, noon).Used; got != 25 {
		t.Errorf("counted %d, want half of the last window's 10, and this window's 20", got)
	}
}

func TestCountsLeaveTheHashOnceVersion1sHaveExpired(t *testing.T) {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	op, hourly := opFor("ana", limiter.SlidingWindow, 100), opFor("ana", limiter.SlidingWindow, 100)
	hourly.Quotas[0].Window = limiter.Hour
	takeAt := func(second limiter.Instant, op limiter.Op) int64 {
		r.setClock(noon + second*1000)
		return r.take(op, noon).Used
	}
	r.inHash(op)
	takeAt(60, op)
	r.inHash(op) // This counts until 180 s.
	takeAt(120, op)
	takeAt(121, hourly)
	takeAt(179, op)
	r.wantKeys("while version 1's count lasts", 1, 0)

	if got := [...]int64{takeAt(180, op), takeAt(180, op), takeAt(180, hourly)}; got != [...]int64{3, 4, 2} {
		t.Errorf("counted %v", got)
	}
	r.wantKeys("after it has expired", 0, 1)
}

func TestABlockIsWhereVersion1SeesIt(t *testing.T) {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	op := opFor("ana", limiter.SlidingWindow, 1)
	op.Penalty = limiter.Penalty{Steps: []limiter.Duration{limiter.Hour}}
	r.take(op, noon)
	r.take(op, noon)
	if got := r.inHash(op); got.Verdict != limiter.Blocked {
		t.Errorf("got %+v", got)
	}
	r.wantKeys("blocked", 1, 0)
}

func TestABlockByVersion1StopsTheShortcut(t *testing.T) {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	op := opFor("ana", limiter.SlidingWindow, 9)
	r.take(op, noon)
	r.inHash(limiter.Op{Kind: limiter.Block, Key: op.Key, Penalty: limiter.Penalty{Steps: []limiter.Duration{limiter.Hour}}})
	other, blocked := r.ask(opFor("bo", limiter.SlidingWindow, 9), noon), r.ask(op, noon)
	r.drain(noon)
	if other.result().Verdict != limiter.Allowed || blocked.result().Verdict != limiter.Blocked {
		t.Errorf("got %+v and %+v", other.result(), blocked.result())
	}
}

func TestARemovalDoesNotLetABatchPassMaxmemory(t *testing.T) {
	r := warmRig(t)
	attempt := opFor("ana", limiter.AnchoredWindow, 3)
	attempt.Hold = limiter.Minute
	attempt.At = r.take(attempt, noon).At
	attempt.Kind = limiter.Refund
	r.do("CONFIG", "SET", "maxmemory", 1)

	r.store.Settle(&attempt, noon)
	fresh, over := r.ask(opFor("bo", limiter.SlidingWindow, 9), noon), r.ask(opFor("warm-up", limiter.FixedWindow, 1), noon)
	r.drain(noon)
	if fresh.state() != limiter.Failed || over.result().Verdict != limiter.Exceeded {
		t.Errorf("a new key has the state %d, and a full one %+v", fresh.state(), over.result())
	}
}

func TestShardedServersGetACallForEachRecord(t *testing.T) {
	r := warmRig(t)
	r.store = redis.New(redis.Options{
		Layout: layout(), Wire: redis.Bridge{}, Transport: r, Observer: r, Timeout: 100, Wake: func() {}, Script: redis.RecordScript(testClock), Sharded: true,
	})
	ana, bo := r.ask(opFor("ana", limiter.SlidingWindow, 9), noon), r.ask(opFor("bo", limiter.SlidingLog, 9), noon)
	r.drain(noon)
	if r.commands != 2 || ana.result().Used != 1 || bo.result().Used != 1 {
		t.Errorf("%d commands gave %+v and %+v", r.commands, ana.result(), bo.result())
	}
}

package redis_test

import (
	"bytes"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"weir/internal/testbed/testserver"
	"weir/limiter"
	"weir/limiter/redis"
)

func TestAnOpThatManyKeysShareIsSentOnce(t *testing.T) {
	r := warmRig(t)
	for caller := range 10 {
		r.ask(opFor("a"+strconv.Itoa(caller), limiter.SlidingWindow, 9), noon)
		r.ask(opFor("b"+strconv.Itoa(caller), limiter.FixedWindow, 9), noon)
	}
	r.store.Flush(noon)
	body := r.next().body
	for _, algorithm := range []limiter.Algorithm{limiter.SlidingWindow, limiter.FixedWindow} {
		op := opFor("anyone", algorithm, 9)
		if sent := bytes.Count(body, redis.AppendOp(nil, &op, 1)); sent != 1 {
			t.Errorf("the op of algorithm %d was sent %d times", algorithm, sent)
		}
	}
}

// The draws repeat keys, refuse some takes, leave some records in version 1's hash, and can have more kinds of op than the encoder searches for.
func TestABatchGivesWhatItsTakesWouldOneByOne(t *testing.T) {
	server := testserver.Redis(t)
	rapid.Check(t, func(draws *rapid.T) {
		r := newRig(t, server, redis.Bridge{})
		r.do("FLUSHALL")
		r.setClock(noon)
		callers, costs := rapid.IntRange(1, 30).Draw(draws, "callers"), rapid.Int64Range(1, 20).Draw(draws, "costs")
		records := make([]limiter.Record, callers)
		drawTake := func() (limiter.Op, limiter.Result) {
			caller := rapid.IntRange(0, callers-1).Draw(draws, "caller")
			op := opFor(strconv.Itoa(caller), plainAlgorithms[caller%3], 3*costs)
			op.Cost = rapid.Int64Range(1, costs).Draw(draws, "cost")
			result, _ := records[caller].Apply(&op, noon)
			return op, result
		}
		for range rapid.IntRange(0, 3).Draw(draws, "takes by version 1") {
			op, _ := drawTake()
			r.inHash(op)
		}

		requests := make([]*request, rapid.IntRange(1, 60).Draw(draws, "takes"))
		want := make([]limiter.Result, len(requests))
		for i := range requests {
			var op limiter.Op
			op, want[i] = drawTake()
			requests[i] = r.ask(op, noon)
		}
		r.drain(noon)
		for i, q := range requests {
			if q.state() != limiter.Answered || q.result() != want[i] {
				draws.Fatalf("take %d has state %d:\ngot  %+v\nwant %+v", i, q.state(), q.result(), want[i])
			}
		}
	})
}

func TestOneCallServesManyOpsAndRepeatedKeys(t *testing.T) {
	r := warmRig(t)
	const callers, costs = 5, 12
	var requests []*request
	for cost := int64(1); cost <= costs; cost++ {
		for caller := range callers {
			op := opFor(strconv.Itoa(caller), limiter.SlidingWindow, 1000)
			op.Cost = cost
			requests = append(requests, r.ask(op, noon))
		}
	}
	r.drain(noon)
	for i, q := range requests {
		if cost := int64(i/callers + 1); q.result().Used != cost*(cost+1)/2 {
			t.Errorf("request %d got %+v", i, q.result())
		}
	}
	if r.commands != 1 {
		t.Errorf("sent %d commands", r.commands)
	}
}

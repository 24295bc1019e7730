package redis_test

import (
	"errors"
	"slices"
	"strconv"
	"testing"

	"weir/internal/testbed/testserver"
	"weir/limiter"
	"weir/limiter/redis"
)

// warmRig returns a rig whose Redis has the script, and whose counts start afresh.
func warmRig(t *testing.T) *rig {
	r := newRig(t, testserver.Redis(t), redis.Bridge{})
	r.take(opFor("warm-up", limiter.FixedWindow, 1), noon)
	r.commands, r.ops, r.events = 0, 0, nil
	return r
}

func TestEqualTakesShareOneCommand(t *testing.T) {
	r := warmRig(t)
	op := opFor("ana", limiter.FixedWindow, 2)
	op.CountRefused = true
	var requests []*request
	for range 5 {
		requests = append(requests, r.ask(op, noon))
	}
	r.ask(opFor("bo", limiter.FixedWindow, 2), noon)
	r.drain(noon)
	for i, q := range requests {
		if got := q.result(); got.Used != int64(i+1) || (got.Verdict == limiter.Allowed) != (i < 2) {
			t.Errorf("request %d got %+v", i, got)
		}
	}
	if r.commands != 1 || r.ops != 2 {
		t.Errorf("sent %d commands with %d ops, for two keys", r.commands, r.ops)
	}
}

func TestASecondCalloutWaitsLongerBehindLightWorkForANearRedis(t *testing.T) {
	for _, c := range []struct {
		algorithm       limiter.Algorithm
		firstTrip, want limiter.Instant
	}{{limiter.FixedWindow, 1, 10}, {limiter.FixedWindow, 5, 2}, {limiter.SlidingLog, 1, 2}} {
		r := newRig(t, testserver.Redis(t), redis.Bridge{})
		r.do("SCRIPT", "LOAD", string(redis.RecordScript(testClock).Source))
		r.ask(opFor("first", limiter.FixedWindow, 9), noon)
		r.store.Flush(noon)
		r.drain(noon + c.firstTrip)

		start := noon + 20
		for now := start; len(r.pending) < 2; now++ {
			r.ask(opFor(strconv.Itoa(int(now)), c.algorithm, 9), now)
			r.store.Tick(now)
			if waited := now - start; (len(r.pending) == 2) != (waited == c.want) {
				t.Fatalf("%+v: %d callouts are in flight at %d ms", c, len(r.pending), waited)
			}
		}
	}
}

func TestWillAskIsFalseAfterARefusalOrAFailure(t *testing.T) {
	r := warmRig(t)
	ana, bo := opFor("ana", limiter.FixedWindow, 1), opFor("bo", limiter.FixedWindow, 1)
	r.take(ana, noon)
	if !r.store.WillAsk(ana.Key) {
		t.Error("it would not ask for a key that has passed")
	}
	r.take(ana, noon)
	if r.store.WillAsk(ana.Key) || !r.store.WillAsk(bo.Key) {
		t.Error("a refusal must concern its own key, and no other")
	}
	r.postErr = errors.New("no healthy host")
	r.ask(bo, noon)
	r.drain(noon)
	if r.store.WillAsk(bo.Key) {
		t.Error("it would ask a Redis that is failing")
	}
}

func TestFloodIsRefusedLocallyAndReportedLater(t *testing.T) {
	r := warmRig(t)
	op := opFor("ana", limiter.FixedWindow, 1)
	op.CountRefused = true
	for i := range limiter.Instant(1000) {
		if got := r.take(op, noon+i); got.Used != int64(i+1) {
			t.Fatalf("request %d got %+v", i, got)
		}
	}
	if r.commands != 2 {
		t.Errorf("sent %d commands in a second", r.commands)
	}
	if got := r.take(op, noon+1001); got.Used != 1001 {
		t.Errorf("Redis has counted %d", got.Used)
	}
	if got := redis.RefusalsInCounts([]byte(r.do("GET", "rl:29zrule:ip=ana").(string))); got != 1000 {
		t.Errorf("Redis knows of %d refusals", got)
	}
}

func TestFlushedScriptCountsOnce(t *testing.T) {
	r := warmRig(t)
	op := opFor("ana", limiter.FixedWindow, 9)
	for want := int64(1); want <= 3; want++ {
		r.do("SCRIPT", "FLUSH")
		if got := r.take(op, noon); got.Used != want || r.events != nil {
			t.Errorf("used %d, want %d; events %q", got.Used, want, r.events)
		}
	}
}

func TestEveryFailureOpensTheBreakerAndAProbeClosesIt(t *testing.T) {
	r := warmRig(t)
	realSend := r.send
	now := noon
	for cause, failure := range map[string]response{
		"HTTP status 503":                      {[]byte("upstream connect error"), "503"},
		"the connection was reset":             {},
		"error reply: no upstream host":        {[]byte("-no upstream host\r\n"), "200"},
		"the reply is not RESP":                {[]byte("<html>"), "200"},
		"the reply is cut short":               {[]byte("$72\r\nabc"), "200"},
		"the reply is not the script's answer": {[]byte("$3\r\nabc\r\n"), "200"},
		"error reply: NOSCRIPT":                {[]byte("-NOSCRIPT\r\n"), "200"},
		"no healthy host":                      {status: "not sent"},
	} {
		r.events, r.send = nil, func(callout) response { return failure }
		if failure.status == "not sent" {
			r.postErr = errors.New(cause)
		}
		for i := range 5 {
			q := r.ask(opFor("ana", limiter.FixedWindow, 99), now)
			if waited := q.answers == 0; waited != (i < 3) {
				t.Errorf("%s: request %d waited: %v", cause, i, waited)
			}
			r.drain(now)
			if q.answers != 1 || q.state() != limiter.Failed {
				t.Errorf("%s: request %d has state %d after %d answers", cause, i, q.state(), q.answers)
			}
		}

		r.send, r.postErr = realSend, nil
		now = r.turns(1, 100, now)
		r.drain(now)
		if want := []string{"down: " + cause, "up"}; !slices.Equal(r.events, want) && cause != "error reply: NOSCRIPT" || len(r.events) != 2 {
			t.Errorf("got %q, want %q", r.events, want)
		}
	}
}

func TestUnknownClusterOpensTheBreakerAtOnce(t *testing.T) {
	r := warmRig(t)
	r.postErr = redis.ErrNoRoute
	r.ask(opFor("ana", limiter.FixedWindow, 9), noon)
	r.drain(noon)
	if !slices.Equal(r.events, []string{"down: no such cluster in Envoy"}) {
		t.Errorf("got %q", r.events)
	}
}

func TestTimeInTheQueueCountsTowardsTheTimeout(t *testing.T) {
	r := warmRig(t)
	asked := map[*request]limiter.Instant{}
	for now := noon; now < noon+400; now++ {
		asked[r.ask(opFor(strconv.Itoa(int(now)), limiter.FixedWindow, 9), now)] = now
		r.store.Tick(now)
		for q, since := range asked {
			if q.answers > 1 || q.answers == 0 && now-since >= 100 {
				t.Fatalf("a request has had %d answers after %d ms", q.answers, now-since)
			}
		}
	}
	if len(r.events) != 1 {
		t.Errorf("got %q", r.events)
	}
}

// timeOut ticks through the timeout of the requests that began at the given time.
func (r *rig) timeOut(start limiter.Instant) {
	for now := start; now <= start+100; now += 5 {
		r.store.Tick(now)
	}
}

func TestSlotTakenAfterTheTimeoutIsFreed(t *testing.T) {
	r := warmRig(t)
	op := opFor("ana", limiter.Concurrency, 1)
	op.Hold = limiter.Minute
	q := r.ask(op, noon)
	r.store.Flush(noon)
	r.timeOut(noon)
	if q.state() != limiter.Failed {
		t.Fatal("the request still waits")
	}
	r.drain(noon + 150)
	if got := r.take(op, noon+150); got.Verdict != limiter.Allowed || q.answers != 1 {
		t.Errorf("got %+v, and the first request %d answers", got, q.answers)
	}
}

func TestSettlementOutlastsAReadOnlyRedis(t *testing.T) {
	r := warmRig(t)
	op := opFor("ana", limiter.Concurrency, 1)
	op.Hold = limiter.Minute
	refundReservation := op
	refundReservation.Kind, refundReservation.At = limiter.Refund, r.take(op, noon).At

	r.do("REPLICAOF", "127.0.0.1", testserver.FreeAddr(t)[len("127.0.0.1:"):])
	r.store.Settle(&refundReservation, noon)
	now := noon
	for ; now < noon+8000; now += 100 {
		if now == noon+5000 {
			r.do("REPLICAOF", "NO", "ONE")
		}
		r.store.Tick(now)
		r.drain(now)
	}
	if got := r.take(op, now); got.Verdict != limiter.Allowed || len(r.events) != 2 {
		t.Errorf("got %+v after %q", got, r.events)
	}
}

func FuzzReplies(f *testing.F) {
	for _, seed := range []string{"", "-ERR\r\n", "$0\r\n\r\n", "*1\r\n:1\r\n", "$72\r\n" + string(make([]byte, 72)) + "\r\n"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		r := &rig{t: t, send: func(callout) response { return response{body, "200"} }}
		r.store = redis.New(redis.Options{Layout: layout(), Wire: redis.Bridge{}, Transport: r, Observer: r, Timeout: 100, Wake: func() {}, Script: &redis.Script{}})
		op := opFor("ana", limiter.FixedWindow, 9)
		requests := []*request{r.ask(op, noon), r.ask(op, noon), r.ask(opFor("bo", limiter.SlidingLog, 9), noon)}
		r.drain(noon)
		for _, q := range requests {
			if q.answers != 1 || q.state() == limiter.Pending || q.result().Quota != 0 {
				t.Errorf("a request has %+v after %d answers", q.checks[0], q.answers)
			}
		}
		_, _ = redis.ParsePage(string(body))
	})
}

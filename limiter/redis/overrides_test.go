package redis_test

import (
	"maps"
	"strconv"
	"testing"

	"weir/limiter"
	"weir/limiter/redis"
)

type sink struct{ current, loading map[string]string }

func (s *sink) Restart()  { s.loading = map[string]string{} }
func (s *sink) CaughtUp() { s.current = s.loading }

func (s *sink) Set(by, value, limit string) {
	s.loading[by+"="+value] = limit
	if limit == "" {
		delete(s.loading, by+"="+value)
	}
}

func TestFollowersKeepUpWithTheStream(t *testing.T) {
	r := warmRig(t)
	const stream = "rl:v1:{overrides}"
	set := func(org, limit string) { r.do("XADD", stream, "*", "by", "claim:org", "value", org, "limit", limit) }
	early := &redis.Follower{Sink: &sink{}}
	now := noon
	want := map[string]string{}
	check := func(step string) {
		t.Helper()
		now = now.Add(limiter.Second)
		for _, follower := range []*redis.Follower{early, {Sink: &sink{}}} {
			follower.Tick(r.store, now)
			r.drain(now)
			if got := follower.Sink.(*sink).current; !follower.Loaded() || !maps.Equal(got, want) {
				t.Fatalf("%s: a follower has %d overrides, want %d", step, len(got), len(want))
			}
		}
	}
	check("with no stream")

	for round := range 2 {
		for i := range 2*redis.OverridePageSize + 1 {
			limit := strconv.Itoa(round+1) + "/m"
			set("org\r\n"+strconv.Itoa(i), limit)
			want["claim:org=org\r\n"+strconv.Itoa(i)] = limit
		}
		check("after several pages")
	}
	if length := r.do("XLEN", stream); length != int64(len(want)) {
		t.Errorf("the stream has %d entries for %d overrides", length, len(want))
	}

	set("org\r\n0", "")
	delete(want, "claim:org=org\r\n0")
	check("after one is unset")

	r.do("DEL", stream)
	r.do("XADD", stream, "99999999999999-0", "by", "ip", "value", "192.0.2.1", "limit", "5")
	want = map[string]string{"ip=192.0.2.1": "5"}
	check("after the stream is replaced")

	r.do("FLUSHALL")
	clear(want)
	check("after a flush")
}

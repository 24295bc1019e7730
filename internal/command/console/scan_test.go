package console

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"weir/internal/command/admin"
	"weir/internal/testbed/testserver"
)

// A meter is a hook that measures the work that Redis is given.
type meter struct {
	sync.Mutex
	work
}

type work struct{ commands, scannedKeys, largestScan, longestPipeline int }

func (*meter) DialHook(next goredis.DialHook) goredis.DialHook { return next }

func (m *meter) ProcessHook(next goredis.ProcessHook) goredis.ProcessHook {
	return func(ctx context.Context, cmd goredis.Cmder) error {
		defer m.add(cmd)
		return next(ctx, cmd)
	}
}

func (m *meter) ProcessPipelineHook(next goredis.ProcessPipelineHook) goredis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []goredis.Cmder) error {
		defer m.add(cmds...)
		return next(ctx, cmds)
	}
}

func (m *meter) add(cmds ...goredis.Cmder) {
	m.Lock()
	defer m.Unlock()
	m.commands, m.longestPipeline = m.commands+len(cmds), max(m.longestPipeline, len(cmds))
	if scan, ok := cmds[0].(*goredis.ScanCmd); ok {
		keys, _ := scan.Val()
		m.scannedKeys, m.largestScan = m.scannedKeys+len(keys), max(m.largestScan, len(keys))
	}
}

func (m *meter) take() (done work) {
	m.Lock()
	defer m.Unlock()
	done, m.work = m.work, work{}
	return done
}

func (f *fixture) addMeter() *meter {
	m := &meter{}
	if cluster, ok := f.client.(*goredis.ClusterClient); ok {
		must(f.t, cluster.ForEachMaster(f.t.Context(), func(_ context.Context, master *goredis.Client) error {
			master.AddHook(m)
			return nil
		}))
	} else {
		f.client.AddHook(m)
	}
	return m
}

// addBystanders adds n records of callers whom nothing refuses.
func (f *fixture) addBystanders(n int) {
	f.charge(1, "api", "claim:sub", "first")
	ctx := f.t.Context()
	record, err := f.client.Dump(ctx, "rl:v1:api:claim:sub=first").Result()
	must(f.t, err)
	_, err = f.client.Pipelined(ctx, func(p goredis.Pipeliner) error {
		for i := range n {
			p.Restore(ctx, fmt.Sprint("rl:v1:api:claim:sub=user", i), time.Hour, record)
		}
		return nil
	})
	must(f.t, err)
}

func TestEachStepOfAScanIsBounded(t *testing.T) {
	const bystanders, locks = 30_000, 20
	// SCAN's COUNT is a hint, so Redis may return a few more than it is asked for.
	most := work{commands: 22_000, scannedKeys: 10_500, largestScan: 550, longestPipeline: 1000}
	onEachRedis(t, func(t *testing.T, f *fixture) {
		f.addBystanders(bystanders)
		for i := range locks {
			f.lock("ana@example.com", fmt.Sprint("198.51.100.", i))
		}
		m := f.addMeter()

		// The answers have one of these lists, and the same fields for the scan.
		type step struct {
			Records, Offenders []admin.Offender
			admin.Progress
		}
		for name, next := range map[string]func(admin.Cursor) step{
			"search": func(c admin.Cursor) step {
				return ask[step](f, "/api/search", fmt.Sprintf(`{"key": ["ana@example.com"], "cursor": %q}`, c))
			},
			"callers": func(c admin.Cursor) step { return ask[step](f, "/api/callers?cursor="+string(c), "") },
			"top":     func(c admin.Cursor) step { return ask[step](f, "/api/top?count=50&cursor="+string(c), "") },
		} {
			found, scanned := map[string]bool{}, 0
			for last := (step{}); last.Done < 1; {
				s, did := next(last.Next), m.take()
				if did.commands > most.commands || did.scannedKeys > most.scannedKeys || did.largestScan > most.largestScan || did.longestPipeline > most.longestPipeline {
					t.Fatalf("%s: one call did %+v, want at most %+v", name, did, most)
				}
				if s.Done < last.Done || s.Done == 0 || (s.Done == 1) != (s.Next == "") {
					t.Fatalf("%s: %+v came after %+v", name, s.Progress, last.Progress)
				}
				for _, record := range slices.Concat(s.Records, s.Offenders) {
					found[record.Key] = true
				}
				last, scanned = s, scanned+did.scannedKeys
			}
			if len(found) != locks || scanned < bystanders {
				t.Errorf("%s found %d records among %d keys, want %d among all", name, len(found), scanned, locks)
			}
		}

		// A whole key is found by the first step, wherever the scan would come to it.
		for i := range locks {
			f.wantAnswer("/api/search", fmt.Sprintf(`{"key": ["ana@example.com", "198.51.100.%d"]}`, i), `"state":"locked"`)
		}
	})
}

func TestRangesAreReadFromRedisOnce(t *testing.T) {
	f := newFixture(t, testserver.Redis(t).Addr)
	list := `"2001:db8::/48"`
	for i := range 5000 {
		list += fmt.Sprintf(`, "2001:db8:%x::/48"`, i+1)
	}
	f.wantAnswer("/api/addresses/set", `{"action": "deny", "for": "1h", "ranges": [`+list+`]}`)
	f.wantAnswer("/api/addresses/list", `{}`, `"total":5001`)
	m := f.addMeter()
	f.wantAnswer("/api/addresses/list", `{}`, `"total":5001`)
	if did := m.take(); did.commands != 1 {
		t.Errorf("the second list took %d commands, want 1", did.commands)
	}
}

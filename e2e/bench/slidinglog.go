package main

import (
	"errors"
	"fmt"
	"sync"
	"time"
)

// A sliding log has an entry for each millisecond with a request. Under load a window of 100 ms thus has up to 100.
// A window of 10 s would empty while other proxies have their turns, so the long log is filled beforehand and never
// expires. A round adds at most 1,000 entries to it, and after a few rounds a fresh one takes its place.
const (
	longLogEntries = 10_000
	roundsPerLog   = 3
)

func logLoads(*scope) []*load {
	withWindow := func(label, window string) *load {
		l := oneRule(label, 1, ample)
		l.policy = fmt.Sprintf(`{"rules": [{"name": "api", "key": "header:%s", "algorithm": "sliding_log", "limit": "%d/%s"}]}`,
			clientHeader, ample, window)
		l.keyOfRound = logOfRound
		return l
	}
	long := withWindow("10,000 entries or more", "1d")
	long.prepare, long.verify = fillLogs, verifyLogsAreLong
	return []*load{withWindow("up to 100 entries", "100ms"), long}
}

// logOfRound leaves key 0 to the warm-up.
func logOfRound(round int) int { return (round + roundsPerLog) / roundsPerLog }

func fillLogs(s *scope, p *proxy) {
	errs := make([]error, logOfRound(p.bench.rounds-1))
	var group sync.WaitGroup
	for i := range errs {
		group.Go(func() { errs[i] = fillLog(s, p, i+1) })
	}
	group.Wait()
	s.check(errors.Join(errs...))
	p.answered += len(errs) * longLogEntries
	p.envoy.CloseIdleConnections()
}

func fillLog(s *scope, p *proxy, key int) error {
	for range longLogEntries {
		if _, err := p.envoy.Send(s.ctx, fromClient(key)); err != nil {
			return err
		}
		// The next request must fall in a later millisecond, to make an entry of its own.
		time.Sleep(time.Until(time.Now().Truncate(time.Millisecond).Add(time.Millisecond)))
	}
	return nil
}

func verifyLogsAreLong(s *scope, p *proxy) error {
	if merged := p.envoy.Metric(s, "weir_coarsened_logs_total"); merged > 0 {
		return fmt.Errorf("logs were shortened %d times", merged)
	}
	for key := 1; key <= logOfRound(p.bench.rounds-1); key++ {
		if held := p.charged(s, fromClient(key)); held <= longLogEntries {
			return fmt.Errorf("log %d holds only %d requests", key, held)
		}
	}
	return nil
}

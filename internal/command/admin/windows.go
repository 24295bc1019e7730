package admin

import (
	"context"

	"weir/limiter"
)

// A Window is the state of a record in one window of a limit.
type Window struct {
	Limit      string `json:"limit"`
	State      State  `json:"state"`
	Used       int64  `json:"used"`
	RetryAfter int64  `json:"retry_after"`
}

// A Gauge is a Window with what it takes to draw it.
type Gauge struct {
	Window
	// Capacity is the most that can be in use, and ResetAfter the seconds until the window ends or starts to empty.
	Capacity   int64 `json:"capacity"`
	ResetAfter int64 `json:"reset_after"`
}

func (s Standing) gauge(quota limiter.Quota, result limiter.Result) Gauge {
	return Gauge{Window{quota.String(), s.stateAfter(result.Verdict), result.Used, result.Wait.Seconds()}, quota.Capacity, result.Reset.Seconds()}
}

// addWindows fills Windows where a limit has several. The script describes only the tightest
// window, so each is read separately. calls[i] is the call that read standings[i].
func (a *Admin) addWindows(ctx context.Context, standings []Standing, calls []call) error {
	var windowCalls []call
	var owners []*Standing
	for i, c := range calls {
		if len(c.op.Quotas) < 2 || standings[i].State == Blocked {
			continue
		}
		for _, quota := range c.op.Quotas {
			one := c
			one.op.Quotas = []limiter.Quota{quota}
			windowCalls, owners = append(windowCalls, one), append(owners, &standings[i])
		}
	}
	if len(windowCalls) == 0 {
		return nil
	}
	results, err := a.apply(ctx, windowCalls)
	for i, result := range results {
		s := owners[i]
		gauge := s.gauge(windowCalls[i].op.Quotas[0], result)
		s.Windows, s.gauges = append(s.Windows, gauge.Window), append(s.gauges, gauge)
	}
	return err
}

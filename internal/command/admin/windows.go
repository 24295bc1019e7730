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
		s.Windows = append(s.Windows, Window{windowCalls[i].op.Quotas[0].String(), s.stateAfter(result.Verdict), result.Used, result.Wait.Seconds()})
	}
	return err
}

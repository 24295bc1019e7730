package engine

import "weir/limiter"

// excuseHandover has a rule that fails closed count locally, if its check has failed only because the proxy is changing its store.
func (r *Request) excuseHandover(now limiter.Instant) {
	isHandover, checks := r.engine.options.IsHandover, r.openRound()
	for i := 0; isHandover != nil && i < len(checks); i++ {
		if c := &checks[i]; c.State == limiter.Failed && c.Fallback == limiter.FailClosed && isHandover(now) {
			c.Fallback = limiter.CountLocally
		}
	}
}

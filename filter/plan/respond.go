package plan

import (
	"bytes"

	"weir/config"
	"weir/limiter"
)

// Respond applies the backend's response to the check with the given index, and reports whether it blocked the key.
func (p *Plan) Respond(index int, response *config.Upstream, now limiter.Instant) (blocked bool) {
	origin := p.Origins[index]
	switch rule := origin.Rule; {
	case origin.InBatch || p.isFailure(index, response):
		p.Settle(index, limiter.Failure, now)
	case origin.MayReset && rule.Reset.Fit(response):
		p.Settle(index, limiter.Success, now)
	case rule.Count != nil:
		p.Settle(index, limiter.Void, now)
	}
	if len(p.Checks[index].Op.Penalty.Steps) == 0 || !origin.Rule.BlockOn.Fit(response) {
		return false
	}
	for _, key := range p.KeysOfRule(index) {
		p.Block(index, key, now)
	}
	return true
}

// isFailure reports whether the response counts as a failure. It also consults the other
// lockouts that share the check's record, because only one of them reserves the attempt.
func (p *Plan) isFailure(index int, response *config.Upstream) bool {
	for i, origin := range p.Origins {
		shares := i == index || p.Checks[i].Op.Cost == 0 && p.Checks[i].Action == limiter.Deny && bytes.Equal(p.Checks[i].Op.Key, p.Checks[index].Op.Key)
		if shares && p.Origins[index].Rule.Count != nil && origin.Rule.Count.Fit(response) {
			return true
		}
	}
	return false
}

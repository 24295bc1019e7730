package plan

import (
	"weir/config"
	"weir/limiter"
)

// Respond applies the backend's response to the check with the given index, and reports whether it blocked the key.
func (p *Plan) Respond(index int, response *config.Upstream, now limiter.Instant) (blocked bool) {
	origin := p.Origins[index]
	switch rule := origin.Rule; {
	case rule.Count.Fit(response):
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

package engine

import (
	"slices"

	"weir/config"
	"weir/filter/plan"
	"weir/limiter"
)

// The checks of the headers are asked first, so that a refused caller's body is never read. With a distant store that
// makes two round trips. A small body is usually right behind its headers, so those checks wait a moment and share its trip.

// oneTripBody is the largest body that is worth reading for a caller whom the headers may get refused.
const oneTripBody = 16 << 10

// A distantStore takes a round trip to answer.
type distantStore interface {
	// HasLatelyRefused reports whether the store may refuse the key without one.
	HasLatelyRefused(key limiter.Key) bool
}

// mayShareTrip reports whether the checks of the headers should wait for those of the body.
func (r *Request) mayShareTrip() bool {
	store := r.engine.distant
	if store == nil || r.gate == nil || !r.engine.policy.Body.HoldHeaders || len(r.Plan.Checks) == 0 || r.Plan.Rejection != nil {
		return false
	}
	if size := r.declaredSize(); size == 0 || size > oneTripBody || r.View.Header("content-encoding") != "" || r.expectsContinue() {
		return false
	}
	for i := range r.Plan.Checks {
		// A flood must not get its bodies read. The store remembers no refusal for want of a slot.
		if op := &r.Plan.Checks[i].Op; r.Plan.Origins[i].Denied || op.IsConcurrency() || store.HasLatelyRefused(op.Key) {
			return false
		}
	}
	return !slices.ContainsFunc(r.Plan.Candidates, func(c plan.Candidate) bool {
		return (c.Fit == plan.Applies || c.Fit == plan.Undecided) && dependsOnRounds(c.Rule)
	})
}

// dependsOnRounds reports whether asking the rule together with the others could leave a mark that a refund does not undo:
// an attempt held against an account, a counted refusal, a block, a place in a queue or a line in the log.
func dependsOnRounds(rule *config.Rule) bool {
	return len(rule.Count) > 0 || rule.CountRefused || len(rule.Penalty.Steps) > 0 || rule.Escalation != nil || rule.Delay > 0 ||
		rule.Action != limiter.Deny || rule.EnforcedShare < config.WholeShare
}

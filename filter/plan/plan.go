// Package plan works out which checks a request must pass under a policy.
// The filter and the weir command both use it, so they cannot disagree.
package plan

import (
	"weir/config"
	"weir/config/route"
	"weir/filter/body"
	"weir/limiter"
)

// A Plan is the checks of one request, with the reasons for them. It can be used again.
type Plan struct {
	limiter.Decision
	// Origins[i] says where Checks[i] came from.
	Origins []Origin
	// Candidates is the rules whose "match" fits, in order, and what became of each.
	Candidates []Candidate
	Exempt     bool

	// NeedsBody means that some rule waits for Planner.AddBody.
	NeedsBody bool
	// Gate is an enforcing rule that waits for the body, or nil.
	Gate *config.Rule
	// Rejection, if set, turns the request away unless a check refuses it first.
	Rejection *Rejection

	route   Route
	matches []match
	keys    limiter.Key
	// attempts is how many logins an enforcing lockout found in a batch, or 0.
	attempts int64
}

// An Origin is the rule behind a check.
type Origin struct {
	Rule *config.Rule
	// MayReset is false if a success might have been about another account, or about none.
	MayReset bool
	// InBatch means that the request holds several attempts, which count whatever the response.
	InBatch bool
	// Cost is what the request costs under the rule, even if several checks ask for it or another rule pays.
	Cost int64
}

// A Candidate is a rule whose "match" fits the request.
type Candidate struct {
	Rule *config.Rule
	Fit  Fit
	// Condition is the entry of "when" that does not hold, if Fit is WhenFails.
	Condition *config.Condition
	// Unread marks a rule that needed a body or a key that could not be read, and does not enforce.
	Unread bool

	// forms is the readings of the path that "match" fits.
	forms route.Forms
	// excepted is those that "except" fits. Unless that is all, the rule applies, but leaves them to the rest of its group.
	excepted route.Forms
}

// Fit says whether a candidate applies, or why not.
type Fit uint8

// The kinds of Fit.
const (
	// Undecided rules wait for the body, or for a rule ahead of them in their group that does.
	Undecided Fit = iota
	Applies
	Excepted
	WhenFails
	UnlessHolds
	// Outranked means that an earlier rule of the group applies.
	Outranked
	KeyMissing
)

// A Rejection turns away a request that Weir cannot count.
type Rejection struct {
	*body.Error
	Rule *config.Rule
}

// A Route is the per-route configuration that a request comes under. The zero Route has none.
type Route struct {
	Config *config.RouteConfig
	// Name tells the route's counters from those of other routes.
	Name string
}

// A match is one pattern of a rule's "match" that fits one form of the path.
type match struct {
	rule    *config.Rule
	pattern *route.Pattern
	form    route.Form
}

func (p *Plan) clear(route Route) {
	p.Decision.Clear()
	p.Origins, p.Candidates, p.matches, p.keys = p.Origins[:0], p.Candidates[:0], p.matches[:0], p.keys[:0]
	p.Exempt, p.NeedsBody, p.Gate, p.Rejection, p.route, p.attempts = false, false, nil, nil, route, 0
}

// reject turns the request away, if the rule enforces.
func (p *Plan) reject(c *Candidate, reason *body.Error) (rejected bool) {
	if c.Unread = !enforces(c.Rule); c.Unread {
		return false
	}
	if p.Rejection == nil {
		p.Rejection = &Rejection{reason, c.Rule}
	}
	return true
}

func enforces(rule *config.Rule) bool { return rule.Action == limiter.Deny && rule.EnforcedShare > 0 }

// AppendCounter starts a key with the name under which a rule counts on a route.
func AppendCounter(key limiter.Key, rule *config.Rule, counter, routeName string) limiter.Key {
	if rule.PerRoute && rule.Bucket == "" {
		return key.AppendCounter(counter, "@", routeName)
	}
	return key.AppendCounter(counter)
}

// KeysOfRule returns the caller's key under each counter of the check's rule.
func (p *Plan) KeysOfRule(index int) (keys []limiter.Key) {
	rule := p.Origins[index].Rule
	for _, counter := range rule.Counters() {
		keys = append(keys, append(AppendCounter(nil, rule, counter.Name, p.route.Name), p.Checks[index].Op.Key.Parts()...))
	}
	return keys
}

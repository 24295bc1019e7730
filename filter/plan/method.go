package plan

import (
	"slices"
	"strings"

	"weir/config"
	"weir/config/route"
	"weir/filter/body"
)

var errTooManyMethods = &body.Error{Status: 400, Code: "too_many_values", Reason: "The request asks for too many methods."}

// rejectTooManyMethods reports whether the request asks for more methods than are read, and a rule might have matched one of those.
func (p *Planner) rejectTooManyMethods() bool {
	if len(p.request.MethodOverrides()) <= route.MaxOverrides || p.plan.route.Config != nil && p.plan.route.Config.Disabled {
		return false
	}
	rules := p.Policy.Rules.All
	if own := p.plan.route.Config; own != nil {
		rules = slices.Concat(own.Rules.All, rules)
	}
	index := slices.IndexFunc(rules, enforces)
	if index >= 0 {
		p.plan.Candidates = append(p.plan.Candidates, Candidate{Rule: rules[index], Fit: Applies})
		p.plan.Rejection = &Rejection{errTooManyMethods, rules[index]}
	}
	return index >= 0
}

// addCandidatesByBody adds the lockouts that a POST reaches only if its body asks for their method. They have no forms until it has.
// Other rules do not wait for that, since it would keep back every upload to their routes.
func (p *Planner) addCandidatesByBody(set *config.RuleSet, routeConfig *config.RouteConfig) {
	if !set.LocksOtherMethods || !strings.EqualFold(p.request.Method, "POST") || p.request.HasBody() || p.request.IsGRPC() {
		return
	}
	p.hits = set.Patterns.AppendHits(p.hits[:0], route.AnyMethod, p.request.Path())
	for _, hit := range p.hits {
		rule, pattern := set.Owners[hit.Index], set.Patterns.Patterns[hit.Index]
		if rule.Count != nil && !pattern.TakesMethod("POST") && (routeConfig == nil || routeConfig.Keeps(rule)) {
			p.plan.Candidates = append(p.plan.Candidates, Candidate{Rule: rule})
			p.plan.matches = append(p.plan.matches, match{rule, pattern, hit.Form})
		}
	}
}

func (c *Candidate) awaitsMethod() bool { return c.Fit == Undecided && c.forms == 0 }

// matchMethodsInBody decides whether the candidates of addCandidatesByBody match. A body that could not be read may ask for any method.
func (p *Planner) matchMethodsInBody(isRead bool) {
	for i := range p.plan.Candidates {
		c := &p.plan.Candidates[i]
		if !c.awaitsMethod() {
			continue
		}
		methods, isComplete := p.request.MethodsInBody()
		isAskedFor := func(m match) bool { return m.rule == c.Rule && slices.ContainsFunc(methods, m.pattern.TakesMethod) }
		if isRead && isComplete && !slices.ContainsFunc(p.plan.matches, isAskedFor) {
			c.Fit = OtherMethod
		} else {
			c.forms, c.excepted = allForms, allForms // The backend may not listen, so the later rules of a group apply too.
		}
	}
}

package plan

import (
	"slices"
	"strings"

	"weir/config"
	"weir/filter/body"
	"weir/filter/identity"
)

// Limits on what one request can make Weir count.
const (
	// MaxValues bounds the distinct values of one part of a key.
	MaxValues = 4
	// MaxKeys bounds their combinations in a composite key.
	MaxKeys = 16
	// MaxValueBytes bounds a value that the client chooses.
	MaxValueBytes = 16 << 10
)

var (
	errTooManyValues = &body.Error{Status: 400, Code: "too_many_values", Reason: "The request names too many accounts or keys."}
	errValueTooLong  = &body.Error{Status: 400, Code: "value_too_long", Reason: "The request's account name or key is too long."}
)

// A part is one part of a key, as the request has it.
type part struct {
	source *config.Source
	// values holds one empty Value if the part is missing.
	values []identity.Value
	// current is the value in the combination in hand.
	current int
	// partial means that a body which has not been read may hold other values.
	partial bool
}

func (p *part) value() identity.Value { return p.values[p.current] }

var missing = []identity.Value{{}}

// readKey fills p.parts. If the key reads a body that has not come, the rule
// stays Undecided, but is complete if the query holds values to charge first.
func (p *Planner) readKey(c *Candidate) (fit Fit, complete bool) {
	p.parts, p.values = p.parts[:0], p.values[:0]
	fit, complete = Applies, true
	combinations := 1
	var fault *body.Error
	for _, alternatives := range c.Rule.Key {
		source, values := p.readPart(c.Rule, alternatives)
		if values.Truncated && len(values.List) == 0 {
			values.List = missing // All that were read are blank, but the rest may not be.
		}
		switch {
		case source.Kind == config.SourceBody && !p.request.HasBody():
			fit, complete = Undecided, complete && len(values.List) > 0
		case len(values.List) > 0:
		case !toleratesMissingParts(c.Rule.Key):
			return KeyMissing, false
		default:
			values.List = missing
		}

		if room := min(MaxValues, MaxKeys/combinations); values.Truncated || len(values.List) > room {
			fault, values.List = errTooManyValues, values.List[:min(room, len(values.List))]
		}
		for _, value := range values.List {
			if len(value.Sent) > MaxValueBytes && source.IsClientChosen() {
				fault = errValueTooLong
			}
		}
		partial := source.Kind == config.SourceBody && (c.Unread || !p.request.HasBody())
		combinations *= max(len(values.List), 1)
		p.parts = append(p.parts, part{source: source, values: values.List, partial: partial})
	}
	if fault != nil && p.plan.reject(c, fault) {
		return Applies, false
	}
	return fit, complete
}

// toleratesMissingParts reports whether the key is a composite with the address, which keeps callers apart by itself.
func toleratesMissingParts(key []config.KeyPart) bool {
	isAddress := func(s *config.Source) bool { return s.Kind == config.SourceIP }
	return len(key) > 1 && slices.ContainsFunc(key, func(part config.KeyPart) bool { return slices.ContainsFunc(part, isAddress) })
}

// readPart returns the first alternative that is present, or else the first.
func (p *Planner) readPart(rule *config.Rule, alternatives config.KeyPart) (*config.Source, identity.Values) {
	for i, source := range alternatives {
		values := p.read(rule, source)
		switch {
		case source.Kind == config.SourceBody:
			if values = p.readAccounts(alternatives[i:]); !p.request.HasBody() {
				return source, values
			}
		case source.Kind == config.SourcePathParameter:
			p.values = p.values[:len(p.values)+len(values.List)] // keeps them from the next read
		case len(values.List) > 1 && !source.IsClientChosen():
			// A list claim is one fact about the caller, not several guesses at one.
			text := joinValues(values.List)
			values.List = []identity.Value{{Text: text, Sent: text}}
		}
		if len(values.List) > 0 || values.Truncated {
			return source, values
		}
	}
	return alternatives[0], identity.Values{}
}

// readAccounts joins the values of all the body alternatives, since the backend may prefer another one.
func (p *Planner) readAccounts(alternatives config.KeyPart) (all identity.Values) {
	start := len(p.values)
	for _, source := range alternatives {
		if source.Kind != config.SourceBody {
			continue
		}
		values := p.request.Values(source)
		all.Truncated = all.Truncated || values.Truncated
		for _, value := range values.List {
			p.values = identity.Merge(p.values, start, value)
		}
	}
	all.List = p.values[start:]
	return all
}

func joinValues(values []identity.Value) string {
	if len(values) == 1 {
		return values[0].Text
	}
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = value.Text
	}
	return strings.Join(texts, ",")
}

// nextCombination steps p.parts through every choice of values, and reports false when it is back at the first.
func (p *Planner) nextCombination() bool {
	for i := range p.parts {
		part := &p.parts[i]
		if part.current++; part.current < len(part.values) {
			return true
		}
		part.current = 0
	}
	return false
}

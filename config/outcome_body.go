package config

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// MaxResponseBytes is how much of a response's body is read, both as it was sent and once decompressed.
const MaxResponseBytes = 64 << 10

// An UpstreamBody is what is known of a response's body. The zero value is one that could not be read.
type UpstreamBody struct {
	// IsRead means that Text is the whole body.
	IsRead bool
	Text   string
	// IsJSON means that Text is valid JSON.
	IsJSON bool
}

// A Match says whether a response meets a condition.
type Match uint8

// The kinds of Match. Of several conditions, the greatest decides.
const (
	NoMatch Match = iota
	// MayMatch means that it depends on a body that could not be read, or is not the JSON that it should be.
	MayMatch
	Matches
)

// Match reports whether any of the outcomes matches the response.
func (outcomes Outcomes) Match(response *Upstream) (match Match) {
	for i := range outcomes {
		if o := &outcomes[i]; o.matchesHeaders(response) {
			match = max(match, o.matchBody(response))
		}
	}
	return match
}

// ReadBody reports whether the outcomes may have to wait for the response's body.
func (outcomes Outcomes) ReadBody() bool {
	return slices.ContainsFunc(outcomes, func(o Outcome) bool { return o.json != nil || o.texts != nil })
}

// ReadItemsOfAList reports whether the outcomes would find a failure in a list of responses, which comes with 200 whatever is in it.
func (outcomes Outcomes) ReadItemsOfAList() bool {
	return slices.ContainsFunc(outcomes, func(o Outcome) bool { return o.json != nil && o.Headers == nil && o.takesStatus(200) })
}

// ReadGraphQLData reports whether the outcomes look under "data", which in GraphQL has the shape that the client asks for.
func (outcomes Outcomes) ReadGraphQLData() bool {
	return slices.ContainsFunc(outcomes, func(o Outcome) bool { return slices.ContainsFunc(o.json, jsonMatch.readsData) })
}

// NeedUnselected reports whether the outcomes read the result of a GraphQL field, and each that does needs a part
// of it which the client has not selected.
func (outcomes Outcomes) NeedUnselected(field string, isSelected func(path []string) bool) (needs bool) {
	readsResult := func(m jsonMatch) bool { return m.readsData() && slices.Contains(m.path[1:], field) }
	for _, o := range outcomes {
		if !slices.ContainsFunc(o.json, readsResult) {
			continue
		}
		if !slices.ContainsFunc(o.json, func(m jsonMatch) bool { return readsResult(m) && !isSelected(m.path[1:]) }) {
			return false
		}
		needs = true
	}
	return needs
}

func (m jsonMatch) readsData() bool { return len(m.path) > 1 && m.path[0] == "data" }

// A jsonMatch is one entry of "json".
type jsonMatch struct {
	path []string
	// globs are the values, each split at its asterisks.
	globs       [][]string
	acceptsNull bool
}

func (o *Outcome) matchBody(response *Upstream) Match {
	body := &response.Body
	switch {
	case o.json == nil && o.texts == nil:
		return Matches
	case !body.IsRead:
		return MayMatch
	case o.texts != nil && strings.Contains(body.Text, "\x00"):
		return MayMatch // The client may have asked for UTF-16, in which no pattern matches.
	case o.texts != nil && !slices.ContainsFunc(o.texts, func(glob []string) bool { return globMatches(glob, body.Text) }):
		return NoMatch
	case o.json == nil:
		return Matches
	case body.IsJSON:
		return o.matchJSON(gjson.Parse(body.Text))
	case body.Text == "" || response.Status >= 500:
		return NoMatch // An outage is no failed login.
	}
	return MayMatch // The client may have asked for another format, to hide its failure.
}

// matchJSON reads a list of responses item by item.
func (o *Outcome) matchJSON(document gjson.Result) Match {
	isMatch := func(item gjson.Result) bool {
		return !slices.ContainsFunc(o.json, func(m jsonMatch) bool { return !m.matches(item, m.path) })
	}
	if isMatch(document) && !document.IsArray() || document.IsArray() && slices.ContainsFunc(document.Array(), isMatch) {
		return Matches
	}
	return NoMatch
}

// matches follows a path. It searches every item of a list on the way, unless a number picks one.
func (m *jsonMatch) matches(value gjson.Result, path []string) bool {
	if len(path) == 0 {
		return m.accepts(value)
	}
	picked, err := strconv.Atoi(path[0])
	index := -1
	for name, member := range value.ForEach {
		index++
		switch {
		case value.IsObject() && name.Str == path[0], value.IsArray() && err == nil && index == picked:
			if m.matches(member, path[1:]) {
				return true
			}
		case value.IsArray() && err != nil && m.matches(member, path):
			return true
		}
	}
	return false
}

func (m *jsonMatch) accepts(value gjson.Result) bool {
	if value.Type == gjson.Null {
		return m.acceptsNull
	}
	isEmpty := value.String() == "" || value.Type == gjson.JSON && strings.Trim(value.Raw, "[]{} \t\r\n") == ""
	return slices.ContainsFunc(m.globs, func(glob []string) bool {
		switch {
		case len(glob) == 2 && glob[0] == "" && glob[1] == "":
			return !isEmpty
		case value.IsArray():
			return slices.ContainsFunc(value.Array(), func(item gjson.Result) bool { return item.Type != gjson.JSON && globMatches(glob, item.String()) })
		}
		return !value.IsObject() && globMatches(glob, value.String())
	})
}

func (o *Outcome) parseBodyFields(fields object, most int) {
	for _, entry := range fields.field("json").conditionEntries(`{"errors": "*"}`) {
		match := jsonMatch{path: strings.Split(strings.Clone(entry.name), ".")}
		if slices.Contains(match.path, "") || strings.ContainsAny(entry.name, "[]*") || match.path[0] == "$" {
			entry.value.errorf(`want names joined by dots, such as "errors.message"; a list on the way is searched item by item`)
		}
		for _, value := range entry.value.atLeastOne(most) {
			if value.json.Type == gjson.Null {
				match.acceptsNull = true
			} else if text, ok := value.scalarText(); ok {
				match.globs = append(match.globs, strings.Split(text, "*"))
			}
		}
		o.json = append(o.json, match)
	}
	for _, value := range fields.field("text").atLeastOne(most) {
		o.texts = append(o.texts, strings.Split(value.textOrEmpty(), "*"))
	}
}

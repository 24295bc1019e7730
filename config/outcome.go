package config

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// Outcomes is a rule's "count", "reset" or "block_on". It matches a response if any of its conditions does.
type Outcomes []Outcome

// An Outcome matches a response if all its fields do.
type Outcome struct {
	statuses     []statusRange
	grpcStatuses []int
	Headers      []HeaderMatch
	json         []jsonMatch
	// texts are the patterns for the whole body, each split at its asterisks.
	texts [][]string
}

type statusRange struct{ least, most int }

// A HeaderMatch matches if the response has the header with one of the values.
type HeaderMatch struct {
	Name string
	// globs are the values, each split at its asterisks.
	globs [][]string
}

// An Upstream is what is known of a backend's response.
type Upstream struct {
	Status int
	// GRPCStatus is -1 if the response has none.
	GRPCStatus int
	Headers    [][2]string
	Body       UpstreamBody
}

// Fit reports whether any of the outcomes certainly matches the response.
func (outcomes Outcomes) Fit(response *Upstream) bool { return outcomes.Match(response) == Matches }

// ReadGRPCStatus reports whether the outcomes may have to wait for the trailers.
func (outcomes Outcomes) ReadGRPCStatus() bool {
	return slices.ContainsFunc(outcomes, func(o Outcome) bool { return o.grpcStatuses != nil })
}

func (o *Outcome) takesStatus(status int) bool {
	return o.statuses == nil || slices.ContainsFunc(o.statuses, func(r statusRange) bool { return status >= r.least && status <= r.most })
}

func (o *Outcome) matchesHeaders(response *Upstream) bool {
	if !o.takesStatus(response.Status) {
		return false
	}
	if o.grpcStatuses != nil && !slices.Contains(o.grpcStatuses, response.GRPCStatus) {
		return false
	}
	for _, match := range o.Headers {
		if !slices.ContainsFunc(response.Headers, match.matches) {
			return false
		}
	}
	return true
}

func (m HeaderMatch) matches(header [2]string) bool {
	return header[0] == m.Name && slices.ContainsFunc(m.globs, func(glob []string) bool { return globMatches(glob, header[1]) })
}

func globMatches(pieces []string, text string) bool {
	text, ok := strings.CutPrefix(text, pieces[0])
	if len(pieces) == 1 {
		return ok && text == ""
	}
	for _, piece := range pieces[1 : len(pieces)-1] {
		if ok {
			_, text, ok = strings.Cut(text, piece)
		}
	}
	return ok && strings.HasSuffix(text, pieces[len(pieces)-1])
}

func parseOutcomes(n node) (outcomes Outcomes) {
	const most = 64
	for _, item := range n.atLeastOne(most) {
		o, ok := item.object("response_condition")
		if !ok {
			continue
		}
		var outcome Outcome
		for _, status := range o.field("status").atLeastOne(most) {
			outcome.statuses = append(outcome.statuses, parseStatusRange(status))
		}
		for _, status := range o.field("grpc_status").atLeastOne(most) {
			outcome.grpcStatuses = append(outcome.grpcStatuses, parseGRPCStatus(status))
		}
		for _, entry := range o.field("header").conditionEntries(`{"location": "/login*"}`) {
			match := HeaderMatch{Name: entry.headerName()}
			for _, value := range entry.value.atLeastOne(most) {
				match.globs = append(match.globs, strings.Split(value.headerValue(), "*"))
			}
			outcome.Headers = append(outcome.Headers, match)
		}
		outcome.parseBodyFields(o, most)
		if len(o.known) == 0 {
			item.errorf(`want "status", "header", "grpc_status", "json" or "text"`)
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes
}

func (m member) headerName() string {
	if !isHeaderName(m.name) {
		m.value.errorf("%q is not a header name", m.name)
	}
	return strings.Clone(strings.ToLower(m.name))
}

func parseStatusRange(n node) statusRange {
	statuses, ok := statusRangeOf(n.json.String())
	if !ok {
		n.mismatch(`a status such as 401 or "4xx"`)
	}
	return statuses
}

func statusRangeOf(text string) (statusRange, bool) {
	text = strings.ToLower(strings.TrimSpace(text))
	if len(text) == 3 && text[0] >= '1' && text[0] <= '5' {
		if hundreds := int(text[0]-'0') * 100; text[1:] == "xx" {
			return statusRange{hundreds, hundreds + 99}, true
		}
		if status, err := strconv.Atoi(text); err == nil {
			return statusRange{status, status}, true
		}
	}
	return statusRange{}, false
}

var grpcStatusNames = []string{
	"ok", "cancelled", "unknown", "invalid_argument", "deadline_exceeded", "not_found", "already_exists",
	"permission_denied", "resource_exhausted", "failed_precondition", "aborted", "out_of_range",
	"unimplemented", "internal", "unavailable", "data_loss", "unauthenticated",
}

func parseGRPCStatus(n node) int {
	if n.asJSON().json.Type == gjson.String {
		return n.choice(grpcStatusNames...)
	}
	return int(n.integerOr(0, 0, int64(len(grpcStatusNames)-1)))
}

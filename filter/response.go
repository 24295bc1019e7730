package filter

import (
	"slices"
	"strconv"
	"strings"

	"weir/config"
	"weir/filter/body"
	"weir/filter/plan"
)

var (
	codeDetailsProperty = []string{"response", "code_details"}
	errAnsweredEarly    = &body.Error{Status: 400, Code: "answered_before_body", Reason: "The backend answered before the request body was judged."}
)

// OnResponseHeaders settles the attempts, and adds the limit headers.
func (s *Stream) OnResponseHeaders(endOfStream bool) Action {
	switch {
	case s.phase == finished:
		return Continue
	case s.phase == forwarded:
		s.phase = finished
	case s.headSent && s.gate == nil:
		// Only rules that do not enforce are waiting, and they must change nothing.
		if s.phase != readingBody || s.body.pieces > 0 {
			s.plugin.host.ResumeRequest()
		}
		s.reportPassed(s.plugin.host.Now())
		s.overtake()
	default:
		return s.onEarlyResponse()
	}

	if slices.ContainsFunc(s.passed(), func(o plan.Origin) bool { return o.Rule.ReadsResponse() }) {
		s.readResponse(endOfStream)
	}
	s.setLimitHeaders()
	return Continue
}

// passed returns the origins of the checks that the request has passed, which come first.
func (s *Stream) passed() []plan.Origin { return s.plan.Origins[:s.plan.RoundStart()] }

// onEarlyResponse deals with a response that comes before the verdict. The
// backend's could tell a locked-out client whether a password in the head was right.
func (s *Stream) onEarlyResponse() Action {
	s.overtake()
	if !s.headSent {
		return Continue // Envoy's own, such as a timeout.
	}
	if details := s.request.Property(codeDetailsProperty); details != "" && details != "via_upstream" {
		return Continue
	}
	s.sendRejection(&plan.Rejection{Error: errAnsweredEarly, Rule: s.gate}, s.plugin.host.Now())
	return Hold
}

func (s *Stream) readResponse(endOfStream bool) {
	host := s.plugin.host
	response := &config.Upstream{GRPCStatus: -1, Headers: host.ResponseHeaders()}
	isGRPC := isGRPCType(s.request.Header("content-type"))
	for _, header := range response.Headers {
		switch header[0] {
		case ":status":
			response.Status, _ = strconv.Atoi(header[1])
		case "grpc-status":
			response.GRPCStatus = parseGRPCStatus(header[1])
		case "content-type":
			isGRPC = isGRPC || isGRPCType(header[1])
		}
	}

	awaitsTrailers := false
	for _, origin := range s.passed() {
		rule := origin.Rule
		awaitsTrailers = awaitsTrailers || readsGRPCStatus(rule)
		for _, outcome := range rule.BlockOn {
			for _, match := range outcome.Headers {
				if slices.ContainsFunc(response.Headers, func(header [2]string) bool { return header[0] == match.Name }) {
					host.RemoveResponseHeader(match.Name)
				}
			}
		}
	}
	if awaitsTrailers = awaitsTrailers && isGRPC && response.Status == 200 && response.GRPCStatus < 0 && !endOfStream; awaitsTrailers {
		s.response = response
	}
	s.settle(response, func(rule *config.Rule) bool { return !awaitsTrailers || !readsGRPCStatus(rule) })
}

func readsGRPCStatus(rule *config.Rule) bool {
	return rule.Count.ReadGRPCStatus() || rule.Reset.ReadGRPCStatus() || rule.BlockOn.ReadGRPCStatus()
}

func isGRPCType(contentType string) bool {
	return contentType == "application/grpc" || strings.HasPrefix(contentType, "application/grpc+")
}

func parseGRPCStatus(text string) int {
	if status, err := strconv.Atoi(text); err == nil {
		return status
	}
	return -1
}

// OnResponseTrailers settles the attempts that waited for a gRPC status.
func (s *Stream) OnResponseTrailers() Action {
	if s.response != nil {
		s.response.GRPCStatus = parseGRPCStatus(s.plugin.host.ResponseTrailer("grpc-status"))
		s.settle(s.response, readsGRPCStatus)
	}
	return Continue
}

// settle applies the response to the chosen rules.
func (s *Stream) settle(response *config.Upstream, chosen func(*config.Rule) bool) {
	now := s.plugin.host.Now()
	for i, origin := range s.passed() {
		if rule := origin.Rule; chosen(rule) && s.plan.Respond(i, response, now) {
			s.reportBlock(i, rule.Penalty.Steps[len(rule.Penalty.Steps)-1], now)
		}
	}
}

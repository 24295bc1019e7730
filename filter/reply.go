package filter

import (
	"slices"

	"github.com/tidwall/gjson"

	"weir/config"
	"weir/filter/plan"
	"weir/limiter"
)

// gRPC statuses. Left to itself, Envoy would turn a 429 into UNAVAILABLE, which clients retry.
const (
	grpcInvalidArgument   = 3
	grpcResourceExhausted = 8
	grpcUnavailable       = 14
)

func retryAfter(wait limiter.Duration) int64 { return max(wait.Seconds(), 1) }

// refuse answers a request that the given check has no room for.
func (s *Stream) refuse(index int, now limiter.Instant) {
	p, c := s.plugin, &s.plan.Checks[index]
	s.phase = finished
	s.reportRefused(index, now)

	st := s.standingOf(index)
	refusal := config.Refusal{
		Rule: st.rule, Window: "moment", Limit: st.quota.Count, Count: c.Result.Used,
		RetryAfter: retryAfter(c.Result.Wait), Reset: st.reset,
	}
	if c.Result.Verdict == limiter.Blocked {
		refusal.Count = st.quota.Capacity
	}
	if !c.Result.Taken {
		refusal.Count += c.Op.Cost
	}
	template := s.template(st.rule)
	if template != &config.DefaultResponse && st.quota.Count > 0 && st.quota.Algorithm != limiter.Concurrency {
		refusal.Window = st.quota.Window.Words()
	}

	p.clearReply()
	p.addLimitHeaders(st)
	p.addNumberHeader("retry-after", refusal.RetryAfter)
	for _, header := range template.Headers {
		p.headers = slices.DeleteFunc(p.headers, func(had [2]string) bool { return had[0] == header.Name })
		start := len(p.text)
		p.text = header.Value.Append(p.text, &refusal)
		p.addHeader(header.Name, start)
	}
	start := len(p.text)
	p.text = template.Body.Append(p.text, &refusal)
	s.reply(template.Status, template.ContentType, p.text[start:], grpcResourceExhausted)
}

func (s *Stream) template(rule string) *config.Response {
	responses := s.plugin.policy.Responses
	for i := range responses {
		r := &responses[i]
		if r.Rules != nil && !slices.Contains(r.Rules, rule) {
			continue
		}
		if len(r.Match.Patterns) == 0 || len(r.Match.AppendHits(nil, s.request.Method, s.request.Path())) > 0 {
			return r
		}
	}
	return &config.DefaultResponse
}

// failClosed answers a request whose store failed, for a rule that then denies.
func (s *Stream) failClosed(index int, now limiter.Instant) {
	p := s.plugin
	s.phase = finished
	s.report(failedClosed, s.plan.Origins[index].Rule, limiter.Second, now)
	p.clearReply()
	p.addNumberHeader("retry-after", 1)
	s.reply(503, "application/json", []byte(`{"error":"rate_limiter_unavailable","retry_after":1}`), grpcUnavailable)
}

// reject answers a request that cannot be counted. What it has taken stays charged.
func (s *Stream) reject(rejection *plan.Rejection, now limiter.Instant) {
	s.phase = finished
	s.plan.Finish(now)
	s.sendRejection(rejection, now)
}

func (s *Stream) sendRejection(rejection *plan.Rejection, now limiter.Instant) {
	s.report(rejected, rejection.Rule, 0, now)
	s.plugin.journal.add(s, entry{event: "rejected", rule: rejection.Rule, reason: rejection.Code}, now)

	s.plugin.clearReply()
	if index := s.tightest(); index >= 0 && s.phase == finished {
		s.plugin.addLimitHeaders(s.standingOf(index))
	}
	body := gjson.AppendJSONString([]byte(`{"error":`), rejection.Code)
	body = append(gjson.AppendJSONString(append(body, `,"message":`...), rejection.Reason), '}')
	s.reply(rejection.Status, "application/json", body, grpcInvalidArgument)
}

// reply sends the headers that the plugin has gathered.
func (s *Stream) reply(status int, contentType string, body []byte, grpcStatus int) {
	p := s.plugin
	if !isGRPCType(s.request.Header("content-type")) {
		p.headers = append(p.headers, [2]string{"content-type", contentType})
	}
	s.replied = true
	p.host.Reply(status, p.headers, body, grpcStatus)
}

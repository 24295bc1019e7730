package filter

import (
	"strconv"
	"unsafe"

	"weir/limiter"
)

// A standing is what the client is told of one check.
type standing struct {
	rule             string
	quota            limiter.Quota
	window           limiter.Duration
	remaining, reset int64
	// resetIn is reset in seconds from now, whatever form the policy chose.
	resetIn int64
}

func (s *Stream) standingOf(index int) standing {
	c := &s.plan.Checks[index]
	quota := c.Quota()
	st := standing{rule: s.plan.Origins[index].Rule.Name, quota: quota, window: quota.Window, resetIn: c.Result.Reset.Seconds()}
	if c.Result.Verdict == limiter.Allowed {
		st.remaining = quota.Remaining(c.Result.Used)
	}
	if st.reset = st.resetIn; s.plugin.policy.Headers.EpochReset {
		st.reset = limiter.Duration(c.Result.At.Add(c.Result.Reset)).Seconds()
	}
	if quota.Window == limiter.Month {
		start, end := limiter.Month.Aligned(c.Result.At)
		st.window = end.Sub(start)
	}
	return st
}

// tightest returns the index of the check whose headers a forwarded request gets, or -1.
func (s *Stream) tightest() int {
	best, leastShare := -1, 0.0
	for i := range s.passed() {
		c := &s.plan.Checks[i]
		switch {
		case c.State == limiter.Failed:
			return -1
		case c.Op.Hold > 0 || c.Action == limiter.Shadow || len(c.Op.Quotas) == 0:
			continue
		}
		share := c.Quota().Share(c.Result.Used)
		if c.Exceeds() {
			share = 0
		}
		if best < 0 || share < leastShare {
			best, leastShare = i, share
		}
	}
	return best
}

func (s *Stream) setLimitHeaders() {
	p := s.plugin
	if index := s.tightest(); index >= 0 {
		p.clearReply()
		p.addLimitHeaders(s.standingOf(index))
		for _, header := range p.headers {
			p.host.SetResponseHeader(header[0], header[1])
		}
	}
}

func (p *Plugin) clearReply() { p.text, p.headers = p.text[:0], p.headers[:0] }

// addHeader adds a header whose value is p.text from start on.
func (p *Plugin) addHeader(name string, start int) {
	p.headers = append(p.headers, [2]string{name, unsafe.String(unsafe.SliceData(p.text[start:]), len(p.text)-start)})
}

func (p *Plugin) addNumberHeader(name string, value int64) {
	start := len(p.text)
	p.text = strconv.AppendInt(p.text, value, 10)
	p.addHeader(name, start)
}

func (p *Plugin) addLimitHeaders(st standing) {
	if p.policy.Headers.XRateLimit {
		p.addNumberHeader("x-ratelimit-limit", st.quota.Capacity)
		p.addNumberHeader("x-ratelimit-remaining", st.remaining)
		p.addNumberHeader("x-ratelimit-reset", st.reset)
	}
	if !p.policy.Headers.IETF {
		return
	}
	start := len(p.text)
	p.text = appendParameter(appendQuoted(p.text, st.rule), ";q=", st.quota.Count)
	if st.quota.Algorithm == limiter.Concurrency {
		p.text = append(p.text, `;qu="concurrent-requests"`...)
	} else if st.window > 0 {
		p.text = appendParameter(p.text, ";w=", st.window.Seconds())
	}
	p.addHeader("ratelimit-policy", start)

	start = len(p.text)
	p.text = appendParameter(appendParameter(appendQuoted(p.text, st.rule), ";r=", st.remaining), ";t=", st.resetIn)
	p.addHeader("ratelimit", start)
}

// appendQuoted needs no escapes, since a rule's name has none of the signs that would.
func appendQuoted(dst []byte, name string) []byte {
	return append(append(append(dst, '"'), name...), '"')
}

func appendParameter(dst []byte, prefix string, value int64) []byte {
	return strconv.AppendInt(append(dst, prefix...), value, 10)
}

package filter

import "weir/config"

// meterPiece shows the engine a piece of the response's body, if a final cost may be in it.
func (s *Stream) meterPiece(size int, isLast bool) {
	p := s.beginCallback()
	if size > 0 && p.responseHost != nil && s.request.MetersBody() {
		piece, err := p.responseHost.ResponseBody(size)
		if err != nil {
			s.isMetered = false // The stream's end then settles it, as if the client had hung up.
			return
		}
		s.request.MeterPiece(piece)
	}
	if isLast {
		s.isMetered = false
		s.request.MeterEnd(nil, p.host.Now())
	}
}

// meterTrailers ends a response that has trailers, and keeps from the client those with a cost.
func (s *Stream) meterTrailers() {
	p := s.plugin
	s.isMetered = false
	s.request.MeterEnd(p.host.ResponseTrailer, p.host.Now())
	for source := range s.request.FinalCosts {
		if source.Header != "" && p.responseHost != nil {
			p.responseHost.RemoveResponseTrailer(source.Header)
		}
	}
}

func (s *Stream) removeCostHeaders() {
	for source := range s.request.FinalCosts {
		if source.Header != "" {
			s.plugin.host.RemoveResponseHeader(source.Header)
		}
	}
}

func (l listener) Charged(rule *config.Rule, cost int64, isEstimate bool) {
	metrics := &l.stream.plugin.metrics
	metrics.add(&metrics.of(rule).cost, int(cost))
	if isEstimate {
		metrics.add(&metrics.of(rule).estimatedCost, int(cost))
	}
}

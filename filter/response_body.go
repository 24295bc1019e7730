package filter

import (
	"strings"

	"weir/config"
)

// OnResponseBody meters a response's body and copies its start, if a rule reads it. The body always goes on at once.
func (s *Stream) OnResponseBody(size int, endOfStream bool) Action {
	if s.isMetered {
		s.meterPiece(size, endOfStream)
	}
	if !s.readsResponseBody {
		return Continue
	}
	p := s.beginCallback()
	isWhole := p.responseHost != nil && len(s.responseBody)+size <= config.MaxResponseBytes
	if isWhole && size > 0 {
		piece, err := p.responseHost.ResponseBody(size)
		s.responseBody, isWhole = append(s.responseBody, piece...), err == nil && len(piece) == size
	}
	if endOfStream || !isWhole {
		s.finishResponseBody(isWhole)
	}
	return Continue
}

func (s *Stream) finishResponseBody(isWhole bool) {
	data := s.responseBody
	s.readsResponseBody, s.responseBody = false, nil
	s.request.ResponseBody(data, isWhole, s.plugin.host.Now())
}

// narrowEncodings keeps the backend from compressing its response in a way that Weir cannot read.
func (s *Stream) narrowEncodings() {
	var readable []string
	isNarrowed := false
	for _, header := range s.request.View.Headers {
		if header[0] != "accept-encoding" {
			continue
		}
		for item := range strings.SplitSeq(header[1], ",") {
			name, weight, _ := strings.Cut(item, ";")
			switch name = strings.ToLower(strings.TrimSpace(name)); {
			case name != "gzip" && name != "deflate" && name != "identity" || !isWeight(weight):
				isNarrowed = true
			default:
				readable = append(readable, strings.TrimSpace(item))
			}
		}
	}
	if readable == nil {
		readable = []string{"identity"}
	}
	if isNarrowed {
		s.plugin.host.SetRequestHeader("accept-encoding", strings.Join(readable, ", "))
	}
}

// isWeight reports whether a parameter is empty or like q=0.5. Some backends search the whole header for "br".
func isWeight(parameter string) bool { return strings.Trim(parameter, "qQ=0123456789. \t") == "" }

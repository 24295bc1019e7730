package body

import "strings"

// readMultipart returns the named parts of text. If the declared boundary is not
// in it, the first line may be one: some backends take it from there.
func readMultipart(text string, declared contentType) ([]part, error) {
	if declared.boundary == "" {
		return sniffParts(text, declared.charsets)
	}
	delimiter := "--" + declared.boundary
	if strings.Contains(text, delimiter) {
		return splitParts(text, delimiter, declared.charsets)
	}
	parts, err := sniffParts(text, declared.charsets)
	if err == nil && len(parts) == 0 && hasDisposition(text) {
		return nil, errStrayHeader
	}
	return parts, err
}

func sniffParts(text string, declared charsetSet) ([]part, error) {
	text = strings.TrimLeft(text, "\r\n")
	if !strings.HasPrefix(text, "--") {
		return nil, nil
	}
	firstLine, rest := cutAny(text, "\r\n")
	if !isBoundary(firstLine[2:]) || !hasDisposition(rest) {
		return nil, nil
	}
	return splitParts(text, firstLine, declared)
}

// hasDisposition reports whether text may contain the headers of a part. Django
// finds them before the first delimiter, and Werkzeug after a blank line.
func hasDisposition(text string) bool {
	return strings.Contains(lowerASCII(text), "content-disposition")
}

// splitParts cuts text at each delimiter. Parsers disagree on a delimiter that is
// not alone on its line, and on mixed line endings, so it rejects those. Like PHP,
// it continues after the closing delimiter, and does not require one.
func splitParts(text, delimiter string, declared charsetSet) ([]part, error) {
	preamble, text, more := strings.Cut(text, delimiter)
	if hasDisposition(preamble) {
		return nil, errStrayHeader
	}
	newline := "\r\n"
	if strings.HasPrefix(strings.TrimLeft(text, " \t"), "\n") {
		newline = "\n"
	}

	var parts []part
	for more {
		var section string
		section, text, more = strings.Cut(text, delimiter)
		section, closing := strings.CutPrefix(section, "--")
		section = strings.TrimLeft(section, " \t")
		if !more && strings.TrimSpace(section) == "" {
			break
		}
		if closing && !more && !strings.Contains(section, ":") {
			break // an epilogue without headers
		}
		if !strings.HasPrefix(section, newline) || more && !strings.HasSuffix(section, newline) {
			return nil, errDelimiter
		}
		var err error
		parts, err = appendPart(parts, section, newline, more)
		if err != nil {
			return nil, err
		}
	}
	return parts, applyCharsets(parts, declared)
}

// applyCharsets gives every part the charsets declared for the whole body, in the
// header or in a _charset_ field (RFC 7578, section 4.6).
func applyCharsets(parts []part, declared charsetSet) error {
	for _, p := range parts {
		if p.name == "_charset_" {
			named, err := charsetsLabelled(lowerASCII(p.content))
			if err != nil {
				return err
			}
			declared |= named
		}
	}
	for i := range parts {
		p := &parts[i]
		p.charsets |= declared
		if err := p.charsets.check(p.content, false); err != nil {
			return err
		}
	}
	return nil
}

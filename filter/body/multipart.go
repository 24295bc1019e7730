package body

import "strings"

// readMultipart returns the named parts of text. If the declared boundary finds
// none, the first line may be one: some backends take it from there.
func readMultipart(text string, declared contentType) ([]part, error) {
	if declared.boundary != "" {
		parts, err := splitParts(text, "--"+declared.boundary, declared.charsets)
		if err != nil || len(parts) > 0 {
			return parts, err
		}
	}
	text = strings.TrimLeft(text, "\r\n")
	if !strings.HasPrefix(text, "--") {
		return nil, nil
	}
	firstLine, rest := cutAny(text, "\r\n")
	if !isBoundary(firstLine[2:]) || !strings.Contains(lowerASCII(rest), "content-disposition") {
		return nil, nil
	}
	return splitParts(text, firstLine, declared.charsets)
}

// splitParts cuts text at each delimiter. Parsers disagree on a delimiter that is
// not alone on its line, and on mixed line endings, so it refuses those. Like PHP,
// it reads on after the closing delimiter and does not miss one at the end.
func splitParts(text, delimiter string, declared charsetSet) ([]part, error) {
	_, text, more := strings.Cut(text, delimiter)
	if !more {
		return nil, nil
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
		if parts, err = appendPart(parts, section, newline, more); err != nil {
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

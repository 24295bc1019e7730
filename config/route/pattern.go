package route

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"sort"
	"strings"
	"unicode"
)

// MaxPatternLength bounds a pattern's text.
const MaxPatternLength = 2048

type shape uint8

const (
	exact    shape = iota // /a/{id}
	prefix                // /a/ and /a/*
	wildcard              // *, */a/*, *.png and /a*
	regular               // ~^/a$
)

// A Pattern is "[METHOD[,METHOD] ]PATH", compiled.
type Pattern struct {
	methods []string
	path    string
	shape   shape
	// openStart and openEnd say where a wildcard pattern has its asterisks.
	openStart, openEnd bool
	sent, lenient      matcher
}

// A matcher is a pattern in one form. The shape says which field is set.
type matcher struct {
	segments []string
	text     string
	regexp   *regexp.Regexp
}

// Parse compiles a pattern.
func Parse(text string) (*Pattern, error) {
	if len(text) > MaxPatternLength {
		return nil, fmt.Errorf("a route pattern may have %d bytes, not %d", MaxPatternLength, len(text))
	}
	text = strings.TrimSpace(text)
	start := strings.IndexAny(text, "/*~")
	if start < 0 || start > 0 && !unicode.IsSpace(rune(text[start-1])) {
		return nil, fmt.Errorf(`want a route pattern such as "/login" or "POST /api/*", got %q`, text)
	}
	p := &Pattern{path: text[start:]}
	if err := p.parseMethods(text[:start]); err != nil {
		return nil, err
	}

	var err error
	body := strings.TrimSuffix(p.path, "*")
	switch {
	case p.path[0] == '~':
		err = p.parseRegexp()
	case strings.ContainsFunc(p.path, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }):
		err = errors.New("a path cannot contain white space; write a space as %20")
	case strings.ContainsAny(p.path, "?#"):
		err = errors.New(`a pattern cannot contain a query; use "when" with query:NAME`)
	case strings.Contains(strings.TrimPrefix(body, "*"), "*"):
		err = errors.New("* can stand only at the start or the end; {name} is one segment")
	case p.path[0] == '*' || body != p.path && !strings.HasSuffix(body, "/"):
		err = p.parseWildcard()
	default:
		err = p.parseSegments(body)
	}
	if err != nil {
		return nil, fmt.Errorf("%q: %w", text, err)
	}
	return p, nil
}

func (p *Pattern) parseMethods(text string) error {
	if text == "" {
		return nil
	}
	for _, method := range strings.Split(text, ",") {
		method = strings.ToUpper(strings.TrimSpace(method))
		if method == "" || strings.Trim(method, "ABCDEFGHIJKLMNOPQRSTUVWXYZ-_") != "" {
			return fmt.Errorf(`want methods such as "GET,POST" before the path, got %q`, strings.TrimSpace(text))
		}
		p.methods = append(p.methods, method)
	}
	sort.SliceStable(p.methods, func(i, j int) bool { return p.methods[i] < p.methods[j] })
	p.methods = slices.Compact(p.methods)
	return nil
}

func (p *Pattern) parseRegexp() (err error) {
	p.shape = regular
	p.sent.regexp, err = regexp.Compile(p.path[1:])
	if err != nil {
		return err
	}
	p.lenient.regexp, err = regexp.Compile("(?i)" + p.path[1:])
	return err
}

func (p *Pattern) parseWildcard() error {
	if strings.ContainsAny(p.path, "{}") {
		return errors.New("{name} needs a pattern of whole segments that starts with /")
	}
	p.shape, p.openStart, p.openEnd = wildcard, p.path[0] == '*', strings.HasSuffix(p.path, "*")
	p.sent.text = strings.Trim(p.path, "*")
	p.lenient.text = string(appendFolded(nil, unescape([]byte(p.sent.text))))
	return nil
}

func (p *Pattern) parseSegments(path string) error {
	p.path = path
	var cleaner Path
	lenient := cleaner.appendSegments(nil, path, true)
	if trimmed, isPrefix := strings.CutSuffix(path, "/"); isPrefix {
		p.shape, path = prefix, trimmed
	} else {
		lenient = trimSuffix(lenient)
	}
	p.sent.segments = strings.Split(path, "/")[1:]
	p.lenient.segments = strings.Split(string(lenient), "/")[1:]
	for _, segment := range p.sent.segments {
		if strings.ContainsAny(segment, "{}") && !isParameter(segment) {
			return errors.New("{name} must be a whole segment")
		}
	}
	return nil
}

func isParameter(segment string) bool {
	n := len(segment)
	return n > 2 && segment[0] == '{' && segment[n-1] == '}' && !strings.ContainsAny(segment[1:n-1], "{}")
}

// String returns the pattern in its canonical spelling, which is part of the name of a route's counter.
func (p *Pattern) String() string {
	if p.methods == nil {
		return p.path
	}
	return strings.Join(p.methods, ",") + " " + p.path
}

// Methods returns the pattern's methods, in upper case. With none, it matches every method.
func (p *Pattern) Methods() []string { return slices.Clone(p.methods) }

// Path returns the pattern without its methods.
func (p *Pattern) Path() string { return p.path }

// Compare orders patterns, most specific first.
func Compare(a, b *Pattern) int {
	hasNoMethod := func(p *Pattern) int { return 1 - min(len(p.methods), 1) }
	return cmp.Or(
		cmp.Compare(hasNoMethod(a), hasNoMethod(b)),
		cmp.Compare(a.class(), b.class()),
		cmp.Compare(b.literalLength(), a.literalLength()),
		cmp.Compare(len(a.methods), len(b.methods)),
		// Istio does not keep the order of an object's fields, so the written order cannot break a tie.
		cmp.Compare(a.String(), b.String()),
	)
}

func (p *Pattern) class() int {
	switch {
	case p.shape == regular || slices.ContainsFunc(p.sent.segments, isParameter):
		return 0
	case p.shape == exact:
		return 1
	}
	return 2
}

func (p *Pattern) literalLength() int {
	if p.shape == wildcard {
		return len(p.sent.text)
	}
	length := len(p.path)
	for _, segment := range p.sent.segments {
		if isParameter(segment) {
			length -= len(segment)
		}
	}
	return length
}

func (p *Pattern) in(form Form) *matcher {
	if form == AsSent {
		return &p.sent
	}
	return &p.lenient
}

// matchesText matches a wildcard or a regular expression. Those cannot be normalized as a
// path can, so they are also tried on the lenient path with its suffix or trailing slash.
func (p *Pattern) matchesText(text, withSuffix string, form Form) bool {
	return p.matchesString(text, form) || form != AsSent && p.matchesString(withSuffix, form)
}

func (p *Pattern) matchesString(path string, form Form) bool {
	switch m := p.in(form); {
	case p.shape == regular:
		return m.regexp.MatchString(path)
	case !p.openStart:
		return strings.HasPrefix(path, m.text)
	case !p.openEnd:
		return strings.HasSuffix(path, m.text)
	default:
		return strings.Contains(path, m.text)
	}
}

// HasParameter reports whether the pattern has {name}, or a group of that name.
func (p *Pattern) HasParameter(name string) bool {
	if p.shape == regular {
		return p.sent.regexp.SubexpIndex(name) >= 0
	}
	return slices.Contains(p.sent.segments, "{"+name+"}")
}

// Parameter returns the value of {name} in a form of the path that matches the pattern, or "".
func (p *Pattern) Parameter(name string, path *Path, form Form) string {
	form = form.OfPath()
	m, rest := p.in(form), path.text[form]
	if p.shape == regular {
		groups := m.regexp.FindStringSubmatch(rest)
		if groups == nil && form != AsSent {
			groups = m.regexp.FindStringSubmatch(path.withSuffix[form])
		}
		stems := path.Stems("", form)
		for _, stem := range stems.All() {
			if groups == nil {
				groups = m.regexp.FindStringSubmatch(stem)
			}
		}
		if i := m.regexp.SubexpIndex(name); i >= 0 && groups != nil {
			return groups[i]
		}
		return ""
	}
	for _, want := range m.segments {
		var segment string
		segment, rest = nextSegment(rest)
		if isParameter(want) && strings.EqualFold(want[1:len(want)-1], name) {
			return segment
		}
	}
	return ""
}

// nextSegment splits "/a/b" into "a" and "/b".
func nextSegment(path string) (segment, rest string) {
	if path == "" {
		return "", ""
	}
	if end := strings.IndexByte(path[1:], '/'); end >= 0 {
		return path[1 : end+1], path[end+1:]
	}
	return path[1:], ""
}

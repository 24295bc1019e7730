package route

import (
	"regexp/syntax"
	"slices"
	"strings"
)

// A Set is a list of patterns, indexed by path segment so that matching a thousand
// costs no more than ten. The zero Set is empty.
type Set struct {
	Patterns      []*Pattern
	sent, lenient node
}

type node struct {
	children  map[string]*node
	parameter *node
	// here lists the patterns whose leading segments end at this node.
	here []int
}

// A Hit says that a pattern matches one form of a path.
type Hit struct {
	// Index is the pattern's index in Set.Patterns.
	Index int
	Form  Form
}

// Add puts a pattern at the end of the set.
func (s *Set) Add(p *Pattern) {
	sent, lenient := p.sent.segments, p.lenient.segments
	if p.shape == regular {
		sent = leadingSegments(p.path[1:])
		lenient = strings.Split(strings.ToLower(strings.Join(append([]string{""}, sent...), "/")), "/")[1:]
	}
	s.sent.insert(sent, len(s.Patterns))
	s.lenient.insert(lenient, len(s.Patterns))
	s.Patterns = append(s.Patterns, p)
}

// leadingSegments returns the plain, whole segments with which every match of a regular expression starts.
func leadingSegments(expression string) []string {
	re, err := syntax.Parse(expression, syntax.Perl)
	if err != nil || re.Op != syntax.OpConcat || len(re.Sub) < 2 ||
		re.Sub[0].Op != syntax.OpBeginText || re.Sub[1].Op != syntax.OpLiteral || re.Sub[1].Flags&syntax.FoldCase != 0 {
		return nil
	}
	segments := strings.Split(string(re.Sub[1].Rune), "/")
	if segments[0] != "" {
		return nil
	}
	segments = segments[1 : len(segments)-1]
	for i, segment := range segments {
		if segment == "" || strings.ContainsFunc(segment, func(r rune) bool { return r > 'z' }) {
			return segments[:i]
		}
	}
	return segments
}

func (n *node) insert(segments []string, index int) {
	for _, segment := range segments {
		n = n.child(segment)
	}
	n.here = append(n.here, index)
}

func (n *node) child(segment string) *node {
	if isParameter(segment) {
		if n.parameter == nil {
			n.parameter = &node{}
		}
		return n.parameter
	}
	if n.children == nil {
		n.children = map[string]*node{}
	}
	if n.children[segment] == nil {
		n.children[segment] = &node{}
	}
	return n.children[segment]
}

// AppendHits appends a Hit for each pattern and form that match.
func (s *Set) AppendHits(hits []Hit, method string, path *Path) []Hit {
	if len(s.Patterns) == 0 {
		return hits
	}
	for reading := range path.forms.All {
		form := reading.OfPath()
		w := walk{
			set: s, method: path.method(method, reading), reading: reading, form: form,
			text: path.text[form], withSuffix: path.withSuffix[form], start: len(hits),
		}
		hits = w.search(hits)
		stems := path.Stems(method, reading)
		for _, stem := range stems.All() {
			w.text, w.withSuffix, w.isStem = stem, stem, true
			hits = w.search(hits)
		}
	}
	return hits
}

// A walk searches the index for one text: a form of the path, or one of its stems.
type walk struct {
	set    *Set
	method string
	// form is reading without its method.
	reading, form    Form
	text, withSuffix string
	// A stem may repeat a hit of its form. Those hits are in hits[start:], and are not added twice.
	isStem bool
	start  int
}

func (w *walk) search(hits []Hit) []Hit {
	switch {
	case w.form == AsSent:
		return w.visit(hits, &w.set.sent, w.text)
	case w.text == "/":
		return w.visit(hits, &w.set.lenient, "")
	}
	return w.visit(hits, &w.set.lenient, w.text)
}

// visit collects the hits at and below n. rest is the part of the path that is left.
func (w *walk) visit(hits []Hit, n *node, rest string) []Hit {
	hasMoreSegments := rest != "" && rest[0] == '/'
	for _, index := range n.here {
		p := w.set.Patterns[index]
		matches := p.matchesMethod(w.method, w.form)
		switch p.shape {
		case exact:
			matches = matches && rest == ""
		case prefix: // The lenient forms have lost their trailing slash.
			matches = matches && (hasMoreSegments || w.form != AsSent)
		case wildcard, regular:
			matches = matches && p.matchesText(w.text, w.withSuffix, w.form)
		}
		if hit := (Hit{index, w.reading}); matches && (!w.isStem || !slices.Contains(hits[w.start:], hit)) {
			hits = append(hits, hit)
		}
	}
	if !hasMoreSegments {
		return hits
	}
	segment, rest := nextSegment(rest)
	if child := n.children[segment]; child != nil {
		hits = w.visit(hits, child, rest)
	}
	if n.parameter != nil && segment != "" {
		hits = w.visit(hits, n.parameter, rest)
	}
	return hits
}

// FormsOf returns the forms that any of the hits is for.
func FormsOf(hits []Hit) (forms Forms) {
	for _, hit := range hits {
		forms |= hit.Form.Only()
	}
	return forms
}

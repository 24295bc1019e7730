package config

import (
	"slices"
	"sort"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A Fault is one error in a policy.
type Fault struct {
	// Path locates the error, as in rules[1].limit. It is empty for the document as a whole.
	Path string
	// Steps is Path as field names and list indexes.
	Steps   []string
	Message string
	// Line and Column count from 1, in characters.
	Line, Column int

	offset int
}

func (f Fault) Error() string {
	if f.Path == "" {
		return "line " + strconv.Itoa(f.Line) + ", column " + strconv.Itoa(f.Column) + ": " + f.Message
	}
	return f.Path + ": " + f.Message
}

// Faults is all the errors in a policy, in the order of its text.
type Faults []Fault

func (f Faults) Error() string {
	lines := make([]string, len(f))
	for i, fault := range f {
		lines[i] = fault.Error()
	}
	return strings.Join(lines, "\n")
}

func (p *parser) addError(fault Fault) {
	const longestMessage = 400
	if len(fault.Message) > longestMessage {
		fault.Message = strings.ToValidUTF8(fault.Message[:longestMessage], "") + "…"
	}
	switch {
	case len(p.errs) == maxErrors:
		p.errs = append(p.errs, Fault{Message: "there are more errors than these", offset: len(p.text)})
	case len(p.errs) > maxErrors:
	case !slices.ContainsFunc(p.errs, func(f Fault) bool { return f.Path == fault.Path && f.Message == fault.Message }):
		p.errs = append(p.errs, fault)
	}
}

func (p *parser) sortedErrors() Faults {
	sort.SliceStable(p.errs, func(i, j int) bool { return p.errs[i].offset < p.errs[j].offset })
	for i := range p.errs {
		f := &p.errs[i]
		before := p.text[:min(f.offset, len(p.text))]
		f.Line = 1 + strings.Count(before, "\n")
		f.Column = 1 + utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:])
	}
	return p.errs
}

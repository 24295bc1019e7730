package body

import (
	"slices"
	"strings"
)

// MaxValues is the most values that one search appends. A search that reaches it
// may have missed others, so the caller must refuse the request, even if those
// found are all one account.
const MaxValues = 64

// values gathers the distinct results of one search at the end of a list.
type values struct {
	list  []string
	start int
}

func newValues(dst []string) values { return values{list: dst, start: len(dst)} }

func (v *values) full() bool { return len(v.list)-v.start >= MaxValues }

func (v *values) add(text string) {
	if text == "" || v.full() || slices.Contains(v.list[v.start:], text) {
		return
	}
	v.list = append(v.list, text)
	// A backend that hands the name to C code sees it end at a NUL.
	if head, _, cut := strings.Cut(text, "\x00"); cut {
		v.add(head)
	}
}

// addBytes adds each text that raw may stand for.
func (v *values) addBytes(raw string, declared charsetSet) {
	for set := declared.candidates(raw); set != 0; {
		v.add(set.pop().decode(raw))
	}
}

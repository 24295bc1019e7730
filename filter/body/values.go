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

// wants reports whether adding text would change the list.
func (v *values) wants(text string) bool {
	return text != "" && !v.full() && !slices.Contains(v.list[v.start:], text)
}

func (v *values) add(text string) {
	if !v.wants(text) {
		return
	}
	v.list = append(v.list, text)
	// A backend that hands the name to C code sees it end at a NUL. One that
	// comes second is UTF-16, whose users must not share a counter by initial.
	if head, _, cut := strings.Cut(text, "\x00"); cut && len(head) > 1 {
		v.add(head)
	}
}

// addBytes adds each text that raw may stand for.
func (v *values) addBytes(raw string, declared charsetSet) {
	for set := declared.candidates(raw); set != 0; {
		v.add(set.pop().decode(raw))
	}
}

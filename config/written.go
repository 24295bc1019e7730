package config

import "github.com/tidwall/gjson"

// Written is a value in a policy as its author wrote it, with variables replaced.
// Compiling hashes and normalizes values, so the weir command reads this instead to find
// likely mistakes in a policy that loads. A missing value has no fields, items or text.
type Written struct{ node node }

// A WrittenEntry is a member of an object whose names the author chooses, such as "when".
type WrittenEntry struct {
	Name  string
	Value Written
}

// AsWritten returns the root of a text that has already loaded: the policy itself, or a route's configuration.
func (p *Policy) AsWritten(data []byte) Written {
	parser, root := newParser(data, MaxPolicyBytes, p)
	if !root.exists() {
		root = node{parser: parser, place: &place{}}
	}
	return Written{root}
}

// IsObject reports whether the value is an object.
func (w Written) IsObject() bool { return w.node.isObject() }

// Field returns a field of an object.
func (w Written) Field(name string) Written {
	if !w.IsObject() {
		return Written{w.node.child(name, false, gjson.Result{}, w.node.place.offset)}
	}
	members, _ := w.node.members()
	return Written{object{w.node, members}.field(name)}
}

// Items returns the items of a list, or else the value itself.
func (w Written) Items() (items []Written) {
	for _, item := range w.node.oneOrMore() {
		items = append(items, Written{item})
	}
	return items
}

// Entries returns the members of an object.
func (w Written) Entries() (entries []WrittenEntry) {
	for _, m := range w.node.entries() {
		entries = append(entries, WrittenEntry{m.name, Written{m.value}})
	}
	return entries
}

// Text returns a string, a number or a boolean as text, and "" for anything else.
func (w Written) Text() string {
	text, _ := w.node.scalarText()
	return text
}

// HasVariable reports whether any of the value comes from a variable.
func (w Written) HasVariable() bool { return w.node.expanded || w.node.fromVariable }

// Path returns where the value is, in the two forms that a [Fault] has.
func (w Written) Path() (path string, steps []string) { return w.node.place.path() }

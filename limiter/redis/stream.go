package redis

import "weir/limiter"

// Tidy is the argument that has the overrides script delete the entries that have ended or been replaced.
const Tidy = "tidy"

// An Entry is one entry of the stream of overrides or of address ranges, as it was written. An empty Limit is a removal.
type Entry struct {
	ID        string
	By, Value string
	// Hash is how records' keys spell a Value that is hashed, if the writer knew.
	Hash string
	// Rule is empty if the entry names none.
	Rule, Limit string
	// Left is how long the entry still lasts, or 0 if it has no end.
	Left limiter.Duration
}

// A Cursor is a reader's place in a stream. The zero Cursor is the start.
type Cursor struct {
	// Generation changes when the stream is deleted or flushed.
	Generation string
	LastID     string
}

// A Page is an answer of the overrides script. Its strings share the answer's memory.
type Page struct {
	Next    Cursor
	Entries []Entry
	// HasMore means that the stream may go on beyond Next.
	HasMore bool
}

// ParsePage reads an answer of the overrides script.
func ParsePage(answer string) (Page, error) {
	in := pageReader{rest: answer}
	page := Page{Next: Cursor{Generation: in.text(), LastID: in.text()}, HasMore: in.number(1) == 1}
	for in.rest != "" {
		page.Entries = append(page.Entries, Entry{
			ID: in.text(), By: in.text(), Value: in.text(), Hash: in.text(), Rule: in.text(), Limit: in.text(), Left: limiter.Duration(in.number(6)),
		})
	}
	if in.isShort {
		return Page{}, ErrBadAnswer
	}
	return page, nil
}

type pageReader struct {
	rest    string
	isShort bool
}

func (r *pageReader) take(size int) (taken string) {
	if size > len(r.rest) {
		r.rest, r.isShort = "", true
		return ""
	}
	taken, r.rest = r.rest[:size], r.rest[size:]
	return taken
}

// number reads a little-endian integer of so many bytes.
func (r *pageReader) number(size int) (n int64) {
	for i, b := range []byte(r.take(size)) {
		n |= int64(b) << (8 * i)
	}
	return n
}

func (r *pageReader) text() string { return r.take(int(r.number(2))) }

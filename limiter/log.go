package limiter

import (
	"encoding/binary"
	"slices"
)

// A log is a list of (time, amount) entries in order of time, with at most one for
// each millisecond. It stays encoded as pairs of varints (gap since the previous
// entry, amount), so that a request touches only its ends.
type log struct {
	first, last Instant // the times of the oldest and newest entries
	total       int64
	head        int // where the oldest entry starts in data; that entry's gap is ignored
	data        []byte
}

func (l *log) clear() { *l = log{data: l.data[:0]} }

func (l *log) isEmpty() bool { return l.head == len(l.data) }

// entryAt decodes the entry that starts at offset.
func (l *log) entryAt(offset int) (gap Duration, amount int64, next int) {
	r := reader{data: l.data[offset:]}
	gap, amount = Duration(r.number()), r.number()
	return gap, amount, len(l.data) - len(r.data)
}

// entryBefore returns the start of the entry that ends at offset.
func (l *log) entryBefore(offset int) int {
	for range 2 {
		for offset--; offset > l.head && l.data[offset-1] >= 0x80; {
			offset--
		}
	}
	return max(offset, l.head)
}

// rewrite replaces the bytes from start to end with one entry.
func (l *log) rewrite(start, end int, gap Duration, amount int64) {
	var entry [2 * binary.MaxVarintLen64]byte
	l.data = slices.Replace(l.data, start, end, appendNumbers(entry[:0], int64(gap), amount)...)
}

func (l *log) add(now Instant, amount int64) {
	amount = min(amount, ceiling-l.total)
	switch {
	case amount <= 0:
		return
	case l.isEmpty():
		l.first = now
		l.data = appendNumbers(l.data, 0, amount)
	case now == l.last:
		start := l.entryBefore(len(l.data))
		gap, had, end := l.entryAt(start)
		l.rewrite(start, end, gap, had+amount)
	default:
		l.data = appendNumbers(l.data, int64(now.Sub(l.last)), amount)
	}
	l.last = now
	l.total += amount
}

// dropOldest removes the oldest entry and returns its amount.
func (l *log) dropOldest() int64 {
	_, amount, next := l.entryAt(l.head)
	l.head = next
	l.total -= amount
	if l.isEmpty() {
		l.clear()
		return amount
	}
	gap, _, _ := l.entryAt(next)
	l.first = l.first.Add(gap)
	return amount
}

// forgetOldest takes up to amount out of the oldest entry.
func (l *log) forgetOldest(amount int64) {
	if _, had, next := l.entryAt(l.head); had > amount {
		l.rewrite(l.head, next, 0, had-amount)
		l.total -= amount
	} else {
		l.dropOldest()
	}
}

// expire drops the entries that are at least life old, and reports whether there were any.
func (l *log) expire(now Instant, life Duration) (dropped bool) {
	for !l.isEmpty() && l.first.Add(life) <= now {
		l.dropOldest()
		dropped = true
	}
	return dropped
}

// remove takes up to amount out of the entry made at the given time, if it is still there.
func (l *log) remove(at Instant, amount int64) {
	if at < l.first {
		return
	}
	for end, when := len(l.data), l.last; end > l.head && when >= at; {
		start := l.entryBefore(end)
		gap, had, _ := l.entryAt(start)
		switch {
		case when > at:
			end, when = start, when.Add(-gap)
			continue
		case had > amount:
			l.rewrite(start, end, gap, had-amount)
			l.total -= amount
		case start == l.head:
			l.dropOldest()
		case end == len(l.data):
			l.data, l.last = l.data[:start], when.Add(-gap)
			l.total -= had
		default:
			nextGap, nextAmount, nextEnd := l.entryAt(end)
			l.rewrite(start, nextEnd, gap+nextGap, nextAmount)
			l.total -= had
		}
		return
	}
}

// whenFreed returns the time of the entry whose expiry brings the total expired to amount.
func (l *log) whenFreed(amount int64) Instant {
	_, freed, offset := l.entryAt(l.head)
	when := l.first
	for freed < amount && offset < len(l.data) {
		gap, more, next := l.entryAt(offset)
		when, freed, offset = when.Add(gap), freed+more, next
	}
	return when
}

// mergeOldest merges the entries that are older than the newest keep units into
// one. Their times cannot affect a verdict under a limit of keep, and a flood of
// charged refusals would otherwise grow the log without end.
func (l *log) mergeOldest(keep int64) {
	for l.total > keep {
		_, oldest, second := l.entryAt(l.head)
		_, amount, end := l.entryAt(second)
		if second == len(l.data) || l.total-oldest-amount < keep {
			return
		}
		l.dropOldest()
		var entry [2 * binary.MaxVarintLen64]byte
		merged := appendNumbers(entry[:0], 0, oldest+amount)
		l.head = end - len(merged) // the merged entry is never longer than the two that it replaces
		copy(l.data[l.head:], merged)
		l.total += oldest
	}
}

// coarsen halves the log by moving every other entry to the time of the next.
// Amounts then expire later than they should, but never sooner.
func (l *log) coarsen() (shrunk bool) {
	var coarse log
	when := l.first
	for offset := l.head; offset < len(l.data); {
		gap, amount, next := l.entryAt(offset)
		if offset > l.head {
			when = when.Add(gap)
		}
		if next < len(l.data) {
			nextGap, nextAmount, end := l.entryAt(next)
			when, amount, next = when.Add(nextGap), amount+nextAmount, end
			shrunk = true
		}
		coarse.add(when, amount)
		offset = next
	}
	*l = coarse
	return shrunk
}

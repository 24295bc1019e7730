package table

import (
	"errors"

	"weir/limiter"
)

// What an operator does to one record.

var errFailed = errors.New("the shared data could not be read or written")

// Apply does one op, and returns its result.
func (t *Table) Apply(op *limiter.Op, now limiter.Instant) (result limiter.Result, err error) {
	if !t.apply(op, now, &result) {
		return limiter.Result{}, errFailed
	}
	return result, nil
}

// Has reports whether the key has a record that has not expired.
func (t *Table) Has(key limiter.Key, now limiter.Instant) (bool, error) {
	name, fingerprint := t.locate(key)
	value, _, err := t.memory.Get(name)
	return shard(value).find(fingerprint, now) != nil, err
}

// Delete removes the key's record, if it has one.
func (t *Table) Delete(key limiter.Key, now limiter.Instant) error {
	name, fingerprint := t.locate(key)
	for range maxAttempts {
		value, version, err := t.memory.Get(name)
		if err != nil || shard(value).find(fingerprint, now) == nil {
			return err
		}
		had := shard(value).granules()
		rest, _ := shard(value).copyLive(nil, fingerprint, now)
		needs := min(t.granulesFor(rest), had)
		rest.setGranules(needs)

		err = t.memory.Swap(name, rest, version)
		if err == nil && needs < had {
			t.borrow(needs-had, true)
		}
		if !errors.Is(err, ErrConflict) {
			return err
		}
	}
	return ErrConflict
}

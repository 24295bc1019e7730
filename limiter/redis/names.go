package redis

import (
	"bytes"

	"weir/limiter"
)

// A check on a Cluster needs its record's name to find its master, and again to be sent. A name may take an HMAC to work out.

const cachedNames, longestCachedKey = 1024, 256

// A nameCache has the latest names, each in the one place that its key has.
type nameCache [cachedNames]struct{ key, name []byte }

// appendName appends the name of a record's hash.
func (s *Store) appendName(dst []byte, key limiter.Key) []byte {
	if s.names == nil || len(key) > longestCachedKey {
		return s.options.Layout.AppendRecordKey(dst, key)
	}
	cached := &s.names[slotOf(key)%cachedNames]
	if !bytes.Equal(cached.key, key) {
		cached.key, cached.name = append(cached.key[:0], key...), s.options.Layout.AppendRecordKey(cached.name[:0], key)
	}
	return append(dst, cached.name...)
}

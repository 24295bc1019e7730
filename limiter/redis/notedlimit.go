package redis

import "bytes"

// LimitInCounts returns the caller's own limit that the value of a counts key notes, as a policy writes one, or "".
func LimitInCounts(value []byte) string {
	const headSize = 11 // Its numbers could spell anything.
	_, limit, _ := bytes.Cut(value[min(headSize, len(value)):], []byte("limit="))
	return string(limit)
}

package limiter

import (
	"crypto/sha256"
	"encoding/hex"
)

// A Key names a Record: a counter, then the (source, value) parts that identify the caller. Each
// piece is prefixed with its length, so different tuples never give the same bytes. A Key's values
// are not hashed, so only the forms that a [Concealer] writes may leave the process.
type Key []byte

// AppendCounter starts a key. The counter's name is the given strings, joined.
func (k Key) AppendCounter(name ...string) Key {
	size := 0
	for _, s := range name {
		size += len(s)
	}
	k = appendNumbers(k, int64(size))
	for _, s := range name {
		k = append(k, s...)
	}
	return k
}

// AppendPart adds one value, with the source that it came from.
func (k Key) AppendPart(source, value string) Key {
	if len(value) > longestWholeValue {
		sum := sha256.Sum256([]byte(value))
		value = "sha256:" + hex.EncodeToString(sum[:])
	}
	return k.appendPiece(source).appendPiece(value)
}

// longestWholeValue bounds the memory that a client can make a key use. A longer value is replaced by its SHA-256.
const longestWholeValue = 512

func (k Key) appendPiece(text string) Key { return append(appendNumbers(k, int64(len(text))), text...) }

// Parts returns the key without its counter. This identifies the caller under any rule.
func (k Key) Parts() []byte {
	in := reader{data: k}
	in.bytes()
	return in.data
}

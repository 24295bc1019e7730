package table

import (
	"encoding/binary"
	"slices"

	"weir/limiter"
)

// A shard is one value in shared data: the number of granules that it has
// borrowed from the pool, then its entries, least recently changed first.
type shard []byte

const shardHeaderSize = 4

func (s shard) granules() int {
	if len(s) < shardHeaderSize {
		return 0
	}
	return int(binary.LittleEndian.Uint32(s))
}

func (s shard) setGranules(n int) { binary.LittleEndian.PutUint32(s, uint32(n)) }

// at returns the entry at offset, or nil at the end of the shard.
func (s shard) at(offset int) entry {
	if len(s)-offset < entryHeaderSize {
		return nil
	}
	rest := s[offset:]
	size := entryHeaderSize + int(binary.LittleEndian.Uint32(rest[20:])>>8)
	if size > len(rest) {
		return nil
	}
	return entry(rest[:size])
}

// An entry is a fingerprint (8 bytes), the times at which it expires and its
// lock ends (6 each), its rank (1), the size of its record (3), and the record.
type entry []byte

const entryHeaderSize = 24

func (e entry) fingerprint() uint64          { return binary.LittleEndian.Uint64(e) }
func (e entry) expires() limiter.Instant     { return e.instant(8) }
func (e entry) lockedUntil() limiter.Instant { return e.instant(14) }
func (e entry) rank() uint8                  { return e[20] }
func (e entry) record() []byte               { return e[entryHeaderSize:] }

func (e entry) instant(offset int) limiter.Instant {
	return limiter.Instant(binary.LittleEndian.Uint64(e[offset:]) & (1<<48 - 1))
}

func (e entry) worth() limiter.Worth {
	return limiter.Worth{Expires: e.expires(), LockedUntil: e.lockedUntil(), Rank: e.rank()}
}

func appendEntry(dst []byte, fingerprint uint64, worth limiter.Worth, record *limiter.Record) []byte {
	start := len(dst)
	dst = record.AppendEncoded(append(dst, make([]byte, entryHeaderSize)...))
	header := dst[start:]
	// Each 6-byte time is written as 8, and the next field then overwrites the rest.
	binary.LittleEndian.PutUint64(header, fingerprint)
	binary.LittleEndian.PutUint64(header[8:], uint64(worth.Expires))
	binary.LittleEndian.PutUint64(header[14:], uint64(worth.LockedUntil))
	binary.LittleEndian.PutUint32(header[20:], uint32(len(header)-entryHeaderSize)<<8|uint32(worth.Rank))
	return dst
}

// find returns the record stored under the fingerprint, or nil.
func (s shard) find(fingerprint uint64, now limiter.Instant) []byte {
	for offset := shardHeaderSize; ; {
		e := s.at(offset)
		if e == nil {
			return nil
		}
		if e.fingerprint() == fingerprint && e.expires() > now {
			return e.record()
		}
		offset += len(e)
	}
}

// copyLive copies the shard into dst, without what has expired and without
// the entry under the fingerprint. It also returns how many entries it kept.
func (s shard) copyLive(dst shard, except uint64, now limiter.Instant) (shard, int) {
	dst = append(dst[:0], make([]byte, shardHeaderSize)...)
	kept, run, offset := 0, shardHeaderSize, shardHeaderSize
	for e := s.at(offset); e != nil; e = s.at(offset) {
		if e.fingerprint() != except && e.expires() > now {
			kept++
		} else {
			dst = append(dst, s[run:offset]...)
			run = offset + len(e)
		}
		offset += len(e)
	}
	if run < offset {
		dst = append(dst, s[run:offset]...)
	}
	return dst, kept
}

// replace puts other in the place of the entry at offset.
func (s shard) replace(offset int, other []byte) shard {
	return slices.Replace(s, offset, offset+len(s.at(offset)), other...)
}

package limiter

import "encoding/binary"

// The sections of an encoded Record, each a tag and then varints. A counter's
// tag is its algorithm. docs/storage.md describes the format.
const (
	tagReservations = 16
	tagBlock        = 17
	tagSpelling     = 18
	tagCleared      = 19
	tagLock         = 20
)

// AppendEncoded appends the record in the stored format, without what has expired.
func (r *Record) AppendEncoded(dst []byte) []byte {
	now := r.seen
	dst = appendNumbers(dst, int64(now))
	for i := range r.counters {
		c := &r.counters[i]
		if c.expires <= now {
			continue
		}
		dst = appendNumbers(dst, int64(c.algorithm), int64(max(c.window, 0)), int64(c.expires.Sub(now)))
		if c.algorithm == SlidingLog {
			dst = c.entries.appendEncoded(dst, now)
			continue
		}
		dst = appendNumbers(dst, int64(now.Sub(c.start)), c.used, c.carry)
		if c.algorithm.IsBucket() {
			dst = appendNumbers(dst, int64(now.Sub(c.charged)))
		}
	}
	if r.reservationsExpire > now {
		dst = r.reservations.appendEncoded(appendNumbers(dst, tagReservations, int64(r.reservationsExpire.Sub(now))), now)
	}
	if max(r.blockedUntil, r.rememberedUntil) > now {
		dst = appendNumbers(dst, tagBlock, int64(r.blockedUntil), r.breaches, int64(r.rememberedUntil))
	}
	if r.spelling != 0 {
		dst = appendNumbers(dst, tagSpelling, int64(r.spelling))
	}
	for i := range r.cleared {
		if c := &r.cleared[i]; c.expires > now {
			dst = c.entries.appendEncoded(appendNumbers(dst, tagCleared, int64(c.window), int64(c.expires.Sub(now))), now)
		}
	}
	if r.lock.until > now {
		dst = appendNumbers(dst, tagLock, int64(r.lock.until.Sub(now)), int64(r.lock.terms))
	}
	return dst
}

func (l *log) appendEncoded(dst []byte, now Instant) []byte {
	dst = appendNumbers(dst, int64(now.Sub(l.first)), int64(now.Sub(l.last)), l.total, int64(len(l.data)-l.head))
	return append(dst, l.data[l.head:]...)
}

// Decode replaces the record with the one in data, reusing its memory. Data
// that is empty or damaged gives an empty record.
func (r *Record) Decode(data []byte) {
	r.reservations.clear()
	*r = Record{counters: r.counters[:0], reservations: r.reservations}
	if len(data) == 0 {
		return
	}
	in := reader{data: data}
	now := Instant(in.number())
	r.seen = now
	for len(in.data) > 0 {
		switch tag := in.number(); {
		case tag >= int64(SlidingWindow) && tag < int64(Concurrency):
			r.addCounter().decode(&in, Algorithm(tag), now)
		case tag == tagReservations:
			r.reservationsExpire = now.Add(Duration(in.number()))
			r.reservations.decode(&in, now)
		case tag == tagBlock:
			r.blockedUntil, r.breaches, r.rememberedUntil = Instant(in.number()), in.number(), Instant(in.number())
		case tag == tagSpelling:
			r.spelling = Spelling(in.number())
		case tag == tagCleared:
			r.cleared = append(r.cleared, counter{})
			r.cleared[len(r.cleared)-1].decode(&in, SlidingLog, now)
		case tag == tagLock:
			r.lock = lock{now.Add(Duration(in.number())), Terms(in.number())}
		default:
			in.fail()
		}
	}
	if in.failed {
		r.Decode(nil)
	}
}

func (c *counter) decode(in *reader, algorithm Algorithm, now Instant) {
	c.algorithm, c.window, c.expires = algorithm, Duration(in.number()), now.Add(Duration(in.number()))
	if c.window == 0 {
		c.window = Month
	}
	if algorithm == SlidingLog {
		c.entries.decode(in, now)
		return
	}
	c.start, c.used, c.carry = in.before(now), in.number(), in.number()
	if algorithm.IsBucket() {
		c.charged = in.before(now)
	}
}

func (l *log) decode(in *reader, now Instant) {
	l.clear()
	l.first, l.last, l.total = in.before(now), in.before(now), in.number()
	l.data = append(l.data, in.bytes()...)
	if n := len(l.data); n < 2 || l.data[n-1] >= 0x80 {
		in.fail()
	}
}

func appendNumbers(dst []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	return dst
}

// A reader decodes varints. After an error it is empty and returns zeros.
type reader struct {
	data   []byte
	failed bool
}

func (r *reader) fail() { r.data, r.failed = nil, true }

func (r *reader) number() int64 {
	n, size := binary.Uvarint(r.data)
	if size <= 0 || n > ceiling {
		r.fail()
		return 0
	}
	r.data = r.data[size:]
	return int64(n)
}

func (r *reader) before(now Instant) Instant { return now.Add(-Duration(r.number())) }

// bytes reads a length and then that many bytes.
func (r *reader) bytes() []byte {
	size := r.number()
	if size > int64(len(r.data)) {
		r.fail()
		return nil
	}
	data := r.data[:size]
	r.data = r.data[size:]
	return data
}

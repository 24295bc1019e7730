// Package resp writes Redis commands and reads replies, in RESP2.
package resp

import (
	"bytes"
	"errors"
	"strconv"
)

// MaxSize bounds the length of a bulk string or an array.
const MaxSize = 16 << 20

// maxLine bounds a status, an error or a number.
const maxLine = 64 << 10

// Errors in a reply.
var (
	ErrIncomplete = errors.New("the reply is cut short")
	ErrMalformed  = errors.New("the reply is not RESP")
)

// Kind is the first byte of a reply.
type Kind byte

// The kinds of reply.
const (
	Status  Kind = '+'
	Error   Kind = '-'
	Integer Kind = ':'
	Bulk    Kind = '$'
	Array   Kind = '*'
)

// A Reply is one answer. Text is nil for an array or a null.
type Reply struct {
	Kind Kind
	Text []byte
}

// AppendCommand appends a command. Every argument is prefixed with its length, so none can be mistaken for syntax.
func AppendCommand(dst []byte, args ...[]byte) []byte {
	dst = appendHeader(dst, Array, len(args))
	for _, arg := range args {
		dst = append(append(appendHeader(dst, Bulk, len(arg)), arg...), '\r', '\n')
	}
	return dst
}

func appendHeader(dst []byte, kind Kind, size int) []byte {
	return append(strconv.AppendInt(append(dst, byte(kind)), int64(size), 10), '\r', '\n')
}

// Read returns the first reply in data, and what follows it.
func Read(data []byte) (reply Reply, rest []byte, err error) {
	reply, pending, rest, err := readOne(data)
	for ; pending > 0 && err == nil; pending-- {
		var items int
		_, items, rest, err = readOne(rest)
		if pending+items > MaxSize {
			err = ErrMalformed
		}
		pending += items
	}
	if err != nil {
		return Reply{}, data, err
	}
	return reply, rest, nil
}

// ReadCommand returns the words of the first command in data, and what follows it.
func ReadCommand(data []byte) (words [][]byte, rest []byte, err error) {
	head, count, rest, err := readOne(data)
	for ; count > 0 && err == nil; count-- {
		var word Reply
		if word, _, rest, err = readOne(rest); err == nil && word.Kind != Bulk {
			err = ErrMalformed
		}
		words = append(words, word.Text)
	}
	if err == nil && head.Kind != Array {
		err = ErrMalformed
	}
	return words, rest, err
}

// readOne reads one value. Of an array it reads only the number of items.
func readOne(data []byte) (reply Reply, items int, rest []byte, err error) {
	if len(data) == 0 {
		return Reply{}, 0, nil, ErrIncomplete
	}
	reply.Kind = Kind(data[0])
	if bytes.IndexByte([]byte("+-:$*"), data[0]) < 0 {
		return Reply{}, 0, nil, ErrMalformed
	}
	end := bytes.IndexByte(data[:min(len(data), maxLine)], '\n')
	switch {
	case end < 0 && len(data) < maxLine:
		return Reply{}, 0, nil, ErrIncomplete
	case end < 2 || data[end-1] != '\r':
		return Reply{}, 0, nil, ErrMalformed
	}
	line, rest := data[1:end-1], data[end+1:]
	if reply.Kind != Bulk && reply.Kind != Array {
		reply.Text = line
		return reply, 0, rest, nil
	}

	size, err := strconv.Atoi(string(line))
	switch {
	case err != nil || size < -1 || size > MaxSize:
		return Reply{}, 0, nil, ErrMalformed
	case reply.Kind == Array || size < 0:
		return reply, max(size, 0), rest, nil
	case len(rest) < size+2:
		return Reply{}, 0, nil, ErrIncomplete
	case rest[size] != '\r' || rest[size+1] != '\n':
		return Reply{}, 0, nil, ErrMalformed
	}
	reply.Text = rest[:size]
	return reply, 0, rest[size+2:], nil
}

// Package bridge lets an HTTP callout reach Redis. It runs as a network filter
// ahead of Envoy's redis_proxy, takes the commands out of each HTTP/1.1
// request, and wraps their replies in one response.
//
// Replies come in the order of the commands, so counting is enough to pair them. Envoy
// closes a connection whose callout has timed out, which discards any late reply. Anything
// that would make the count wrong is an error, after which the connection must be closed.
package bridge

import (
	"bytes"
	"errors"
	"strconv"

	"weir/limiter/resp"
)

// Limits on one request or response.
const (
	MaxHeadBytes = 16 << 10
	MaxBodyBytes = 32 << 20
	// maxPipelined bounds the requests that await replies. Envoy sends one at a time.
	maxPipelined = 1024
)

var (
	errHeaders   = errors.New("the request is not an HTTP/1.1 POST with one Content-Length")
	errCommands  = errors.New("the request's body is not whole Redis commands")
	errTooLarge  = errors.New("a request or its replies are too large")
	errSurplus   = errors.New("a reply came that no command asked for")
	errPipelined = errors.New("too many requests await replies")
)

// A Conn is the bridge's state for one connection. The zero Conn is ready.
type Conn struct {
	// request buffers an incomplete request. bodySize is its Content-Length, once its headers have been consumed.
	request  []byte
	bodySize int
	// awaited has the number of replies that each request still needs, oldest first.
	awaited []int
	// replies buffers the replies for the oldest request. The first wholeSize bytes are complete replies.
	replies   []byte
	wholeSize int
}

// FromClient takes bytes of HTTP, and appends to dst the commands of each request that they complete.
func (c *Conn) FromClient(dst, data []byte) ([]byte, error) {
	searched := max(len(c.request)-3, 0)
	if len(c.request) > 0 {
		c.request = append(c.request, data...)
		data = c.request
	}
	for ; len(data) > 0; searched = 0 {
		if c.bodySize == 0 {
			end := bytes.Index(data[searched:], []byte("\r\n\r\n"))
			if end < 0 && len(data) <= MaxHeadBytes+3 {
				break
			}
			if end < 0 || searched+end > MaxHeadBytes {
				return dst, errTooLarge
			}
			var err error
			c.bodySize, err = contentLength(data[:searched+end])
			if err != nil {
				return dst, err
			}
			data = data[searched+end+4:]
		}
		if len(data) < c.bodySize {
			break
		}
		if err := c.expectReplies(data[:c.bodySize]); err != nil {
			return dst, err
		}
		dst, data, c.bodySize = append(dst, data[:c.bodySize]...), data[c.bodySize:], 0
	}
	c.request = saveRest(c.request, data)
	return dst, nil
}

// saveRest copies rest into buffer's memory, and returns it. rest is either new bytes or the end of buffer.
func saveRest(buffer, rest []byte) []byte {
	switch {
	case len(rest) == len(buffer):
		return buffer
	case len(rest) == 0 && cap(buffer) > 64<<10:
		return nil // An idle connection need not keep a large buffer.
	}
	return append(buffer[:0], rest...)
}

func contentLength(headers []byte) (size int, err error) {
	line, rest, _ := bytes.Cut(headers, []byte("\r\n"))
	if !bytes.HasPrefix(line, []byte("POST ")) || !bytes.HasSuffix(line, []byte(" HTTP/1.1")) {
		return 0, errHeaders
	}
	for len(rest) > 0 {
		line, rest, _ = bytes.Cut(rest, []byte("\r\n"))
		switch name, value, _ := bytes.Cut(line, []byte(":")); {
		case isName(name, "transfer-encoding"), isName(name, "content-length") && size != 0:
			return 0, errHeaders
		case isName(name, "content-length"):
			size, err = strconv.Atoi(string(bytes.TrimSpace(value)))
			if err != nil || size <= 0 {
				return 0, errHeaders
			}
		}
	}
	switch {
	case size == 0:
		return 0, errHeaders
	case size > MaxBodyBytes:
		return 0, errTooLarge
	}
	return size, nil
}

func isName(name []byte, want string) bool {
	return len(name) == len(want) && bytes.EqualFold(name, []byte(want))
}

func (c *Conn) expectReplies(commands []byte) error {
	count := 0
	for ; len(commands) > 0; count++ {
		// An empty or null array would get no reply.
		if len(commands) < 2 || commands[0] != byte(resp.Array) || commands[1] < '1' || commands[1] > '9' {
			return errCommands
		}
		var err error
		_, commands, err = resp.Read(commands)
		if err != nil {
			return errCommands
		}
	}
	c.awaited = append(c.awaited, count)
	if len(c.awaited) > maxPipelined {
		return errPipelined
	}
	return nil
}

// FromRedis takes bytes of RESP, and appends to dst each response that they complete.
func (c *Conn) FromRedis(dst, data []byte) ([]byte, error) {
	if len(c.replies) > 0 {
		c.replies = append(c.replies, data...)
		data = c.replies
	}
	for c.wholeSize < len(data) {
		if len(c.awaited) == 0 {
			return dst, errSurplus
		}
		_, rest, err := resp.Read(data[c.wholeSize:])
		if errors.Is(err, resp.ErrIncomplete) {
			break
		} else if err != nil {
			return dst, err
		}
		c.wholeSize = len(data) - len(rest)
		c.awaited[0]--
		if c.awaited[0] == 0 {
			dst = strconv.AppendInt(append(dst, "HTTP/1.1 200 OK\r\ncontent-length: "...), int64(c.wholeSize), 10)
			dst = append(append(dst, "\r\n\r\n"...), data[:c.wholeSize]...)
			data, c.wholeSize, c.awaited = rest, 0, append(c.awaited[:0], c.awaited[1:]...)
		}
	}
	if len(data) > MaxBodyBytes {
		return dst, errTooLarge
	}
	c.replies = saveRest(c.replies, data)
	return dst, nil
}

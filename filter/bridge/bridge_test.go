package bridge

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"weir/limiter/resp"
)

const (
	ping = "*1\r\n$4\r\nPING\r\n"
	// Its argument looks like the end of the headers, followed by another request.
	echo = "*2\r\n$4\r\nECHO\r\n$21\r\n\r\n\r\nPOST / HTTP/1.1\r\n\r\n"
)

func request(body string) string {
	return fmt.Sprintf("POST / HTTP/1.1\r\nhost: redis\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}

func response(body string) string {
	return fmt.Sprintf("HTTP/1.1 200 OK\r\ncontent-length: %d\r\n\r\n%s", len(body), body)
}

// feed gives text to convert in pieces that end at the given offsets, and then the rest.
func feed(convert func(dst, data []byte) ([]byte, error), text string, cuts ...int) (string, error) {
	var out []byte
	from := 0
	for _, to := range append(cuts, len(text)) {
		if to <= from || to > len(text) {
			continue
		}
		var err error
		out, err = convert(out, []byte(text[from:to]))
		if err != nil {
			return string(out), err
		}
		from = to
	}
	return string(out), nil
}

func TestSplitOrJoinedAtAnyByte(t *testing.T) {
	const first, second = "+PONG\r\n$6\r\n+OK\r\n\x00\r\n", "*2\r\n*1\r\n$-1\r\n-ERR x\r\n"
	requests, replies := request(ping+echo)+request(ping), first+second
	for i := range len(requests) {
		for j := i; j < len(requests); j++ {
			var c Conn
			if got, err := feed(c.FromClient, requests, i, j); err != nil || got != ping+echo+ping {
				t.Fatalf("requests cut at %d and %d give %q, %v", i, j, got, err)
			}
			if got, err := feed(c.FromRedis, replies, i, j); err != nil || got != response(first)+response(second) {
				t.Fatalf("replies cut at %d and %d give %q, %v", i, j, got, err)
			}
		}
	}
}

func TestWhatWouldSpoilTheCountIsAnError(t *testing.T) {
	for _, tt := range []struct {
		requests, replies string
		want              error
	}{
		{"GET / HTTP/1.1\r\n\r\n", "", errHeaders},
		{"POST / HTTP/1.1\r\n\r\n", "", errHeaders},
		{"POST / HTTP/1.1\r\ncontent-length: -1\r\n\r\n", "", errHeaders},
		{"POST / HTTP/1.1\r\ncontent-length: 1\r\ncontent-length: 2\r\n\r\n", "", errHeaders},
		{"POST / HTTP/1.1\r\ncontent-length: 1\r\ntransfer-encoding: chunked\r\n\r\n", "", errHeaders},
		{"POST / HTTP/1.1\r\ncontent-length: 99999999\r\n\r\n", "", errTooLarge},
		{strings.Repeat("x", 2*MaxHeadBytes), "", errTooLarge},
		{request("PING\r\n"), "", errCommands},
		{request("*0\r\n"), "", errCommands},
		{request(ping[:9]), "", errCommands},
		{strings.Repeat(request(ping), maxPipelined+1), "", errPipelined},
		{request(ping), "+PONG\r\n+", errSurplus},
		{request(ping), "PONG\r\n", resp.ErrMalformed},
	} {
		var c Conn
		_, err := feed(c.FromClient, tt.requests)
		if err == nil {
			_, err = feed(c.FromRedis, tt.replies)
		}
		if !errors.Is(err, tt.want) {
			t.Errorf("%.60q and %q give %v, want %v", tt.requests, tt.replies, err, tt.want)
		}
	}
}

func FuzzConn(f *testing.F) {
	f.Add(request(ping+echo)+request(ping), "+a\r\n$1\r\nb\r\n*1\r\n:1\r\n", uint8(7), uint8(60))
	f.Fuzz(func(t *testing.T, requests, replies string, cut, gap uint8) {
		run := func(cuts ...int) string {
			var c Conn
			commands, err := feed(c.FromClient, requests, cuts...)
			if err != nil {
				return fmt.Sprintf("%q, %v", commands, err)
			}
			responses, err := feed(c.FromRedis, replies, cuts...)
			return fmt.Sprintf("%q, %q, %v", commands, responses, err)
		}
		if whole, split := run(), run(int(cut), int(cut)+int(gap)); whole != split {
			t.Errorf("whole: %s\nsplit: %s", whole, split)
		}
	})
}

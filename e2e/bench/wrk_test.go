package main

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

const wrkOutput = `Running 1s test @ http://127.0.0.1:20000
  1 threads and 64 connections
  6941 requests in 1.01s, 1.20MB read
  Non-2xx or 3xx responses: 12
Requests/sec:   6872.28
result requests=6941 refused=12 broken=0 elapsed_us=1010000 p50_us=8410 p99_us=30850
`

func TestParseWrk(t *testing.T) {
	got, err := parseWrk(wrkOutput)
	want := wrkResult{requests: 6941, refused: 12, elapsed: 1010 * time.Millisecond, p50: 8410 * time.Microsecond, p99: 30850 * time.Microsecond}
	if err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestParseWrkRefusesABadRun(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"broken=0", "broken=3", "3 socket errors"},
		{"requests=6941", "requests=0", "no answer"},
		{"elapsed_us=1010000", "elapsed_us=0", "no answer"},
		{"p50_us=8410", "p50_us=nan", "no result"},
		{" p99_us=30850", "", "no result"},
		{wrkOutput, "unable to connect to 127.0.0.1:20000 Connection refused\n", "Connection refused"},
	} {
		_, err := parseWrk(strings.Replace(wrkOutput, c.old, c.new, 1))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q: got %v, want an error with %q", c.new, err, c.want)
		}
	}
}

func TestABodyKeepsItsLengthForEveryKey(t *testing.T) {
	for key, want := range map[int]string{0: `{"n":"000000"}`, manyKeys - 1: `{"n":"099999"}`} {
		wire := bufio.NewReader(strings.NewReader(fmt.Sprintf(postJSON("/login", `{"n":"`+keyFormat+`"}`), key)))
		request, err := http.ReadRequest(wire)
		if err != nil {
			t.Fatal(err)
		}
		if body, err := io.ReadAll(request.Body); err != nil || string(body) != want || wire.Buffered() > 0 {
			t.Errorf("got %q, %v, and %d bytes more; want %q", body, err, wire.Buffered(), want)
		}
	}
}

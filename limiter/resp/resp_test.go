package resp

import (
	"errors"
	"strings"
	"testing"
)

func TestRead(t *testing.T) {
	for data, want := range map[string]struct {
		kind Kind
		text string
		err  error
	}{
		"+OK\r\n":                          {kind: Status, text: "OK"},
		"-no upstream host\r\n":            {kind: Error, text: "no upstream host"},
		":-7\r\n":                          {kind: Integer, text: "-7"},
		"$4\r\n\r\n\r\n\r\n":               {kind: Bulk, text: "\r\n\r\n"},
		"$-1\r\n":                          {kind: Bulk},
		"*2\r\n*1\r\n:1\r\n$0\r\n\r\n":     {kind: Array},
		"*2\r\n:1\r\n":                     {err: ErrIncomplete},
		"$3\r\nabcd\r\n":                   {err: ErrMalformed},
		"$99999999999999999999\r\n":        {err: ErrMalformed},
		"$-2\r\n":                          {err: ErrMalformed},
		"+OK\n":                            {err: ErrMalformed},
		"HTTP/1.1":                         {err: ErrMalformed},
		"+" + strings.Repeat("x", maxLine): {err: ErrMalformed},
	} {
		got, rest, err := Read([]byte(data))
		if got.Kind != want.kind || string(got.Text) != want.text || !errors.Is(err, want.err) || err == nil && len(rest) > 0 {
			t.Errorf("%.30q: got %c %q, rest %.30q, %v", data, got.Kind, got.Text, rest, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("*2\r\n$1\r\na\r\n*1\r\n-x\r\n+OK\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, rest, err := Read(AppendCommand(nil, []byte("GET"), data)); err != nil || len(rest) > 0 {
			t.Errorf("an argument escaped its command: %v", err)
		}
		_, rest, err := Read(data)
		for size := 0; err == nil && size < min(len(data)-len(rest), 200); size++ {
			if _, _, err := Read(data[:size]); !errors.Is(err, ErrIncomplete) {
				t.Errorf("the first %d bytes of a reply give %v", size, err)
			}
		}
	})
}

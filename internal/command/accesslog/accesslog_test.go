package accesslog

import (
	"bytes"
	"compress/gzip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func TestParse(t *testing.T) {
	const envoyHead = `[2026-03-01T12:00:00.000Z] "POST /a?b="c" HTTP/2" 401 - `
	const envoyTail = `10 2 15 14 "192.0.2.1, 10.0.0.1" "Mo "zilla"" "id" "example.com" "10.0.0.9:80"`
	const nginx = `192.0.2.1 - ana [01/Mar/2026:13:00:00 +0100] "POST /a?b=\x22c\x22 HTTP/1.1" 401 2 "-" "Mo \"zilla\""`
	envoy := Entry{Format: Envoy, Duration: 15 * time.Millisecond, Timed: true, ForwardedFor: "192.0.2.1, 10.0.0.1", UserAgent: `Mo "zilla"`, Host: "example.com"}
	istio := envoy
	istio.Format, istio.Address, istio.Route = Istio, "192.0.2.1:0", "login"
	istio.Cluster, istio.Destination = "web", "10.0.0.2:80"
	gateway := istio
	gateway.Cluster, gateway.UpstreamSource = "outbound|80||web", "10.0.0.2:1"

	for line, want := range map[string]Entry{
		envoyHead + envoyTail:                           envoy,
		"[pod/gateway/envoy] " + envoyHead + envoyTail:  envoy,
		envoyHead + envoyTail + ` {"result":"refused"}`: envoy,
		envoyHead + `via_upstream - "TLS error: 1" ` + envoyTail + ` outbound|80||web 10.0.0.2:1 10.0.0.2:80 192.0.2.1:0 - login`: gateway,
		nginx: {Format: Nginx, Address: "192.0.2.1", User: "ana", UserAgent: `Mo "zilla"`},
		envoyHead + ` - "-" ` + envoyTail + ` web - 10.0.0.2:80 192.0.2.1:0 - login`: istio,
		nginx + ` "192.0.2.7"`: {Format: Nginx, Address: "192.0.2.1", User: "ana", UserAgent: `Mo "zilla"`, ForwardedFor: "192.0.2.7"},
		`{"start_time":"2026-03-01T12:00:00Z","method":"POST","path":"/a?b=\"c\"","response_code":401,"duration":15,"route_name":null,"authority":"-"}`: {
			Format: JSON, Duration: 15 * time.Millisecond, Timed: true,
		},
		`{"start_time":1772366400000,"method":"POST","x-envoy-origin-path":"/a?b=\"c\"","response_code":"401",":authority":"a","user-agent":"u"}`: {
			Format: JSON, Host: "a", UserAgent: "u",
		},
		`{"msec":"1772366400.000","request":"POST /a?b=\"c\" HTTP/1.1","status":"401","remote_addr":"::1","request_time":"0.5"}`: {
			Format: JSON, Address: "::1", Duration: 500 * time.Millisecond, Timed: true,
		},
	} {
		want.Time, want.Method, want.Target, want.Status = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC), "POST", `/a?b="c"`, 401
		got, ok := Parse(line)
		got.Time, got.Fields = got.Time.UTC(), nil
		if !ok || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\n got %+v\nwant %+v", line, got, want)
		}
	}
}

func TestLinesThatAreNoRequest(t *testing.T) {
	for _, line := range []string{
		"", "{", `{"level":"info","time":"2026-03-01T12:00:00Z"}`, `{"method":"GET","path":"/","start_time":"01/02/2026"}`,
		`[2026-03-01T12:00:00.000Z] "- - -" 0 - - - "-" 1 2 3 - "-" "-" "-" "-" "10.0.0.9:80" a b c d - -`,
		`192.0.2.1 - - [01/Mar/2026:13:00:00 +0100] "\x16\x03\x01" 400 0 "-" "-"`,
	} {
		if entry, ok := Parse(line); ok {
			t.Errorf("%s: got %+v", line, entry)
		}
	}
}

func readAll(log string) (lines []string, err error) {
	for line, err := range Lines(strings.NewReader(log)) {
		if err != nil {
			return lines, err
		}
		lines = append(lines, line)
	}
	return lines, nil
}

func TestLinesReadsLogsAsTheyAreSaved(t *testing.T) {
	const text = "a\n\nzoë"
	marked, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	unmarked, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(text)
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, _ = zipper.Write([]byte(text))
	zipper.Close()

	for _, log := range []string{text, "\uFEFFa\r\n\r\nzoë\r\n", "a\r\rzoë\r", marked, unmarked, zipped.String()} {
		if got, err := readAll(log); err != nil || !slices.Equal(got, []string{"a", "", "zoë"}) {
			t.Errorf("%q: got %q, %v", log, got, err)
		}
	}
	if _, err := readAll(zipped.String()[:zipped.Len()-4]); err == nil {
		t.Error("a gzip file that is cut short gave no error")
	}
	if got, _ := readAll(strings.Repeat("x", 3*maxLine) + "\nb"); len(got) != 2 || len(got[0]) != maxLine || got[1] != "b" {
		t.Errorf("a long line and a short one gave %d lines", len(got))
	}
}

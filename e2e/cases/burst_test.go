package cases

import (
	"bytes"
	"errors"
	"maps"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"weir/e2e/harness"
)

// inOneWrite sends n requests in one write to an HTTP/2 connection, and tallies the statuses.
func inOneWrite(t *testing.T, e *harness.Envoy, path string, n int) map[string]int {
	t.Helper()
	out, block := bytes.NewBufferString(http2.ClientPreface), new(bytes.Buffer)
	writer, encoder, client := http2.NewFramer(out, nil), hpack.NewEncoder(block), harness.NewClientIP()
	err := errors.Join(writer.WriteSettings(), writer.WriteWindowUpdate(0, 1<<24))
	for i := range uint32(n) {
		block.Reset()
		for _, h := range [][2]string{{":method", "GET"}, {":scheme", "http"}, {":path", path}, {":authority", "weir"}, {"x-forwarded-for", client}} {
			err = errors.Join(err, encoder.WriteField(hpack.HeaderField{Name: h[0], Value: h[1]}))
		}
		err = errors.Join(err, writer.WriteHeaders(http2.HeadersFrameParam{StreamID: 2*i + 1, BlockFragment: block.Bytes(), EndStream: true, EndHeaders: true}))
	}
	conn := e.Dial(t)
	defer conn.Close()
	_, writeErr := conn.Write(out.Bytes())
	err = errors.Join(err, writeErr, conn.SetDeadline(time.Now().Add(time.Minute)))
	if err != nil {
		t.Fatal(err)
	}

	reader := http2.NewFramer(nil, conn)
	reader.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	statuses := map[string]int{}
	for n > 0 {
		switch frame, err := reader.ReadFrame(); frame := frame.(type) {
		case nil:
			t.Fatalf("after %v: %v", statuses, err)
		case *http2.MetaHeadersFrame:
			statuses[frame.PseudoValue("status")]++
			n--
		}
	}
	return statuses
}

// Envoy nests the replies that one callback asks for, and a few hundred overflow the VM's stack.
func TestAThousandRefusalsAtOneInstant(t *testing.T) {
	setup := harness.Setup{Policy: `{"store": {"timeout": "30s"}, "rules": [
		{"name": "plain", "match": "/plain", "limit": "3/h"},
		{"name": "delayed", "match": "/delayed", "limit": "3/h", "delay": "1s"}
	]}`}
	harness.Everywhere(t, setup, func(t *testing.T, e *harness.Envoy) {
		for _, path := range []string{"/plain", "/delayed"} {
			if got := inOneWrite(t, e, path, 1000); !maps.Equal(got, map[string]int{"200": 3, "429": 997}) {
				t.Errorf("%s got %v", path, got)
			}
		}
	})
}

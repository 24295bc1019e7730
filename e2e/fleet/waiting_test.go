package fleet

import (
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"weir/e2e/harness"
)

func TestHangingUpWhileWaitingStrandsNobody(t *testing.T) {
	f := steadyFleet(t, harness.Setup{DefaultAlgorithm: true, Policy: `{"rules": [
		{"name": "api", "limit": "1000/h"},
		{"name": "slots", "algorithm": "concurrency", "limit": 40},
		{"name": "lockout", "match": "/login", "key": "body:email", "limit": "100/h", "count": {"status": [401]}}
	]}`})
	f.each(t, func(t *testing.T, envoy *harness.Envoy) {
		from := harness.NewClientIP()
		thaw := f.freeze(t)
		var leaving, staying []*harness.Pending
		for i := range 20 {
			request := harness.Request{}
			if i%4 < 2 {
				request = harness.Login("/login", "ana@example.com", harness.Password)
			}
			request.From, request.HTTP2 = from, i%2 == 0
			leaving, staying = append(leaving, envoy.Begin(t, request)), append(staying, envoy.Begin(t, request))
		}
		envoy.AwaitOpenRequests(t, 40)
		for _, request := range leaving {
			request.HangUp()
		}
		thaw()
		for _, request := range staying {
			request.Want(t, 200)
		}
		envoy.AwaitOpenRequests(t, 0)
		awaitFreeSlots(t, f.fleet, from, 40)
	})
}

// awaitFreeSlots waits until a client can have n requests open at once.
func awaitFreeSlots(t *testing.T, f fleet, from string, n int) {
	t.Helper()
	request := harness.Request{Path: "/slots", From: from, Reply: harness.Reply{Delay: 500 * time.Millisecond}}
	harness.Eventually(t, func() error {
		if got := harness.Parallel(t, n, request, f.a, f.b); got[200] != n {
			return fmt.Errorf("statuses %v, want %d free slots", got, n)
		}
		return nil
	})
}

const uploadSize = 50 << 20

// An upload is the same pseudo-random bytes each time, and knows how far it has been read.
type upload struct {
	content io.Reader
	sent    atomic.Int64
}

func newUpload() *upload {
	return &upload{content: io.LimitReader(rand.NewChaCha8([32]byte{}), uploadSize)}
}

func (u *upload) Read(p []byte) (int, error) {
	n, err := u.content.Read(p)
	u.sent.Add(int64(n))
	return n, err
}

// awaitStall returns how much had been sent when the upload stopped moving.
func (u *upload) awaitStall() (sent int64) {
	for sent == 0 || sent != u.sent.Load() {
		sent = u.sent.Load()
		time.Sleep(200 * time.Millisecond)
	}
	return sent
}

func checksum(r io.Reader) string {
	sum := crc32.NewIEEE()
	size, err := io.Copy(sum, r)
	return fmt.Sprint(size, sum.Sum32(), err)
}

func TestALargeUploadWaitsForRedisUnbuffered(t *testing.T) {
	const policy = `{"rules": [
		{"name": "uploads", "limit": "100/h"},
		{"name": "lockout", "match": "/login", "key": "body:email", "limit": "3/h", "count": {"status": [401]}},
		{"name": "trial", "match": "/watched", "key": "body:email", "limit": "3/h", "action": "shadow"}
	]}`
	want := checksum(newUpload())
	for _, hold := range []bool{false, true} {
		t.Run(fmt.Sprint("hold_headers ", hold), func(t *testing.T) {
			f := steadyFleet(t, harness.Setup{Policy: policy, HoldHeaders: hold})
			f.each(t, func(t *testing.T, envoy *harness.Envoy) {
				for name, request := range map[string]harness.Request{
					"HTTP/1.1":                          {Path: "/upload"},
					"HTTP/2":                            {Path: "/upload", HTTP2: true},
					"a shadow rule would read its body": {Path: "/watched", Length: uploadSize},
				} {
					t.Run(name, func(t *testing.T) {
						f.backend.Handle(request.Path, func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, checksum(r.Body)) })
						thaw, body := f.freeze(t), newUpload()
						request.Stream = body
						pending := envoy.Begin(t, request)
						envoy.AwaitOpenRequests(t, 1)
						// Socket buffers, or an HTTP/2 window of 16 MiB, take the first part.
						if sent := body.awaitStall(); sent > uploadSize*3/4 {
							t.Errorf("Envoy took %d bytes while the request waited", sent)
						}
						thaw()
						response := pending.Want(t, 200)
						response.WantHeader(t, harness.Header{"X-RateLimit-Limit": "100"})
						if response.Body != want {
							t.Errorf("the backend got %s, want %s", response.Body, want)
						}
					})
				}
			})
		})
	}
}

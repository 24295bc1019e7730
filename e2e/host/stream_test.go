package host

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"weir/e2e/harness"
)

func TestAMeteredStreamLeavesMemoryFlat(t *testing.T) {
	const megabyte = 1 << 20
	envoy := harness.Borrow(t, harness.Options{Workers: 1, Policy: `{"rules": [{"name": "tokens", "limit": "1000/h", "final_cost": "llm_tokens"}]}`})
	const usage = "data: {\"usage\":{\"total_tokens\":7}}\n\n"
	events := strings.Repeat(fmt.Sprintf("data: {\"choices\":[{\"delta\":{\"content\":\"%84s\"}}]}\n\n", "word"), megabyte/128)
	stream := func(megabytes int) {
		t.Helper()
		envoy.Backend.Handle("/", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "text/event-stream")
			for range megabytes {
				fmt.Fprint(w, events)
			}
			fmt.Fprint(w, usage)
		})
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+envoy.Addr, http.NoBody)
		response, err := new(http.Transport).RoundTrip(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if size, err := io.Copy(io.Discard, response.Body); err != nil || int(size) != megabytes*len(events)+len(usage) {
			t.Fatalf("got %d bytes, and %v", size, err)
		}
	}
	stream(30) // The heap grows to the size at which it is collected.
	before := envoy.Memory(t)
	stream(100)
	grown := envoy.Memory(t) - before
	t.Logf("Envoy grew by %d bytes", grown)
	if grown > 16*megabyte {
		t.Error("want less than 16 MB")
	}
	envoy.AwaitMetric(t, `weir_cost_total{rule="tokens"}`, 14)
}

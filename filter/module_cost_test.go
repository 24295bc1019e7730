package filter_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"weir/internal/testbed/wasmhost"
)

func TestUnusedFeaturesCostNoHostCalls(t *testing.T) {
	const plain = `{"name": "r", "limit": "100/m"}`
	var others strings.Builder
	for i := range 50 {
		fmt.Fprintf(&others, `, {"name": "other%d", "match": "/other/%d", "key": ["claim:sub", "body:email"], "limit": "1/m", "count": {"status": 401}}`, i, i)
	}
	cost := func(rules string) wasmhost.Calls { return startRules(t, rules).Pass(3, asUser("ana")).Calls }
	alone, among := cost(plain), cost(plain+others.String())
	_, want := alone.Totals()
	if _, got := among.Totals(); got != want || want == 0 {
		t.Errorf("one rule costs the host calls %v, and with rules for other routes %v", alone.Host, among.Host)
	}
}

func TestEndedStreamsLeaveNothingBehind(t *testing.T) {
	p := startRules(t, `{"name": "slots", "limit": 5, "algorithm": "concurrency"}, {"name": "r", "match": "/", "limit": "1/m"}, `+lockoutRule)
	padding := strings.Repeat("x", 2000)
	traffic := func() (memoryBytes int) {
		for range 4000 {
			p.Do(root.Header("x-padding", padding))
			p.Do(post("/login").JSON(`{"email": "` + padding + `"}`))
			p.Open(post("/login")).Write(padding).HangUp()
			p.Advance(time.Second)
		}
		return p.MemoryBytes()
	}
	traffic()
	if warm, later := traffic(), traffic(); later > warm+warm/4 {
		t.Errorf("the module grew from %d to %d bytes", warm, later)
	}
}

package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"time"

	"weir/e2e/harness"
	"weir/internal/testbed/model"
)

// The workload streams has a client of its own, since wrk sees only whole responses.
const (
	streamsWorkload = "streams"

	shortStreamsInARound = 100
	eventsInARound       = 500
	// eventPause makes each event reach Envoy alone, as a model's do.
	eventPause = 200 * time.Microsecond

	meterField = `, "final_cost": "llm_tokens"`
)

// A streamRow has one entrant's figures for each round, in microseconds.
type streamRow struct {
	entrant
	firstByte, eventCPU []float64
}

// A streamProxy is a proxy in front of the model.
type streamProxy struct {
	*proxy
	// reported is the tokens that the model has reported for all the requests through the proxy.
	requests, reported int64
}

func measureStreams(s *scope, o options) []*streamRow {
	backend := httptest.NewServer(model.Handler())
	s.Cleanup(backend.Close)
	b := &bench{options: o, backend: backend.Listener.Addr().String()}
	var all []*streamRow
	for _, r := range slices.Concat(
		b.entrants(s, workload{variants: []*variant{noFilter, onLocal, onRedis, onWebdis}, loads: streamLoads}),
		b.entrants(s, workload{variants: []*variant{oneCallout, twoCallouts, peer}, loads: roundTripLoads}),
	) {
		all = append(all, &streamRow{entrant: r.entrant})
	}
	for start := range b.starts {
		log.Printf("%s: start %d of %d", streamsWorkload, start+1, b.starts)
		s.nested(func(s *scope) { b.measureStreamsOnce(s, all) })
	}
	return all
}

func (b *bench) measureStreamsOnce(s *scope, all []*streamRow) {
	proxies := make([]*streamProxy, len(all))
	for i, r := range all {
		proxies[i] = &streamProxy{proxy: b.start(s, r.entrant, 1)}
		proxies[i].takeRound(s) // to warm up
	}
	for round := range b.rounds {
		log.Printf("%s: round %d of %d", streamsWorkload, round+1, b.rounds)
		for _, i := range turns(len(all), round) {
			firstByte, eventCPU := proxies[i].takeRound(s)
			all[i].firstByte, all[i].eventCPU = append(all[i].firstByte, firstByte), append(all[i].eventCPU, eventCPU)
		}
	}
	for _, p := range proxies {
		switch {
		case p.variant.isWeir:
			p.envoy.AwaitMetric(s, `weir_decisions_total{result="allowed",rule="tokens"}`, p.requests)
		case p.variant.count != nil:
			if err := agree(p.variant.count(s, p.proxy), int(p.requests), 0); err != nil {
				s.Errorf("%s: %s: %v", streamsWorkload, p.label(true), err)
			}
		}
		if p.isMetered() {
			p.envoy.AwaitMetric(s, `weir_cost_total{rule="tokens"}`, p.reported)
		}
	}
}

// streamLoads part the cost of final_cost from that of the round trips. Without hold_headers llm.json makes two: for the
// headers, and for the model in the body.
func streamLoads(s *scope) []*load {
	shipped, limit, env := harness.ReadFile(s, "policies/llm.json"), fmt.Sprintf("%d/1m", ample), ampleLLMLimits()
	return []*load{
		{label: "one rule", policy: fmt.Sprintf(`{"rules": [{"name": "tokens", "key": "bearer", "limit": %q, "cost": 1000%s}]}`, limit, meterField)},
		{label: "llm.json", policy: shipped, env: env},
		{label: "llm.json without final_cost", policy: strings.ReplaceAll(shipped, meterField, ""), env: env},
		{label: "llm.json without hold_headers", policy: shipped, env: env, sendsHeaders: true},
	}
}

func ampleLLMLimits() map[string]string {
	limit := fmt.Sprintf("%d/1m", ample)
	return map[string]string{
		"LLM_ADDRESS_LIMIT": limit, "LLM_REQUEST_LIMIT": limit, "LLM_TOKEN_LIMIT": limit, "LLM_BUDGET_LIMIT": fmt.Sprintf("%d/month", ample),
	}
}

// roundTripLoads is for the variants that only ask Redis, and read no body.
func roundTripLoads(*scope) []*load {
	plain := oneRule("", 1, ample)
	plain.sendsHeaders = true
	return []*load{plain}
}

func (e entrant) isMetered() bool {
	return e.variant.isWeir && strings.Contains(e.load.policy, meterField)
}

func (p *streamProxy) takeRound(s *scope) (firstByte, eventCPU float64) {
	client := new(http.Transport)
	defer client.CloseIdleConnections()
	var waits []float64
	for range shortStreamsInARound {
		waits = append(waits, micros(p.stream(s, client, 1, 0)))
		time.Sleep(2 * time.Millisecond) // The next request does not meet this one's correction.
	}
	before := cpuTime(s, p.envoy.PID())
	p.stream(s, client, eventsInARound, eventPause)
	return quartiles(waits).median, micros(cpuTime(s, p.envoy.PID())-before) / eventsInARound
}

// stream reads a chat completion to its end, and returns the time to the first byte of its body.
func (p *streamProxy) stream(s *scope, client http.RoundTripper, words int, pause time.Duration) time.Duration {
	const promptTokens = 250
	prompt := fmt.Sprintf(`{"model": "m", "stream": true, "stream_options": {"include_usage": true}, "max_tokens": %d, "messages": [{"role": "user", "content": "`, words)
	prompt = fmt.Sprintf(`%-*s"}]}`, 4*promptTokens-4, prompt)
	request, err := http.NewRequestWithContext(s.ctx, http.MethodPost, "http://"+p.envoy.Addr+"/v1/chat/completions", strings.NewReader(prompt))
	s.check(err)
	request.Header = http.Header{"Authorization": {"Bearer key"}, "Content-Type": {"application/json"}, model.PauseHeader: {pause.String()}}
	request.Header.Set(clientHeader, "key")

	start := time.Now()
	response, err := client.RoundTrip(request)
	s.check(err)
	defer response.Body.Close()
	_, err = io.CopyN(io.Discard, response.Body, 1)
	wait := time.Since(start)
	s.check(err)
	_, err = io.Copy(io.Discard, response.Body)
	s.check(err)
	p.requests++
	p.reported += int64(promptTokens + words)
	return wait
}

// added returns by how much each round's figure exceeds the baseline's.
func added(figures, baseline []float64) spread {
	differences := make([]float64, len(figures))
	for i := range figures {
		differences[i] = figures[i] - baseline[i]
	}
	return quartiles(differences)
}

func printStreams(w io.Writer, all []*streamRow) {
	fmt.Fprint(w, "## Streamed answers to one client\n\n")
	lines := [][]string{{"", "Time to the first byte", "More than with no filter", "Envoy's CPU for an event", "More than with no filter"}}
	for i, r := range all {
		cell := func(s spread) string {
			if i == 0 {
				return ""
			}
			return fmt.Sprintf("%.0f µs (%.0f to %.0f)", s.median, s.low, s.high)
		}
		lines = append(lines, []string{
			r.label(true),
			fmt.Sprintf("%.0f µs", quartiles(r.firstByte).median), cell(added(r.firstByte, all[0].firstByte)),
			fmt.Sprintf("%.0f µs", quartiles(r.eventCPU).median), cell(added(r.eventCPU, all[0].eventCPU)),
		})
	}
	printTable(w, lines)
}

func streamTargets(all []*streamRow) (targets []target) {
	for _, r := range all {
		if !r.isMetered() || r.isSecond {
			continue
		}
		more := added(r.firstByte, all[0].firstByte).median / 1000
		targets = append(targets, target{r.label(true) + ": milliseconds more to a stream's first byte", figure{more, fmt.Sprintf("%.2f", more)}, atMost(1)})
	}
	return targets
}

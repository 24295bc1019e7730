package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"time"

	"weir/e2e/harness"
	"weir/e2e/prompts"
)

// The workload bodies sends prompts of 15 MB under policies/llm.json.
const (
	bodiesWorkload = "bodies"
	promptPath     = "/v1/chat/completions"

	fewUnfinished, manyUnfinished = 30, 2000
	// A burst is of burstSize prompts, under a limit of burstLimit an hour.
	burstSize, burstLimit = 20, 5
	// promptsAtOnce is how many a bystander waits beside, each on a connection of its own.
	promptsAtOnce = 4
)

// bodyResults has the rows of each of the workload's tables.
type bodyResults struct {
	unfinished []unfinishedRow
	waits      []*waitRow
	bursts     []burstRow
}

func measureBodies(s *scope, o options) (r bodyResults) {
	backend := httptest.NewServer(http.HandlerFunc(answerUnread))
	s.Cleanup(backend.Close)
	b := &bench{options: o, backend: backend.Listener.Addr().String()}
	under := func(requestLimit int, variants ...*variant) rows {
		return b.entrants(s, workload{variants: variants, loads: func(s *scope) []*load { return promptLoads(s, requestLimit) }})
	}
	for _, row := range under(ample, released, onLocal) {
		s.nested(func(s *scope) { r.unfinished = append(r.unfinished, b.measureUnfinished(s, row.entrant)...) })
	}
	s.nested(func(s *scope) { r.waits = b.measureWaits(s, under(ample, released, onLocal)) })
	for _, row := range under(burstLimit, releasedOnRedis, onRedis) {
		s.nested(func(s *scope) { r.bursts = append(r.bursts, b.measureBursts(s, row.entrant)...) })
	}
	return r
}

// answerUnread is a model that leaves the cores to Envoy.
func answerUnread(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body) // A prompt that breaks off needs no answer.
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprint(w, `{"usage": {"total_tokens": 1}}`)
}

func promptLoads(s *scope, requestLimit int) []*load {
	shipped := shippedLoad(s, "policies/llm.json")
	shipped.env, shipped.trustedHops, shipped.releaseMayCrash = ampleLLMLimits(), 1, true
	shipped.env["LLM_REQUEST_LIMIT"] = fmt.Sprintf("%d/1h", requestLimit)
	return []*load{shipped}
}

type unfinishedRow struct {
	entrant
	count      int
	addedBytes int64 // of resident memory, at the peak
	answers    harness.Tally
	hasCrashed bool
}

// measureUnfinished gives each prompt a client of its own, so that only a worker's whole budget bounds them.
func (b *bench) measureUnfinished(s *scope, e entrant) (all []unfinishedRow) {
	const connections = 16
	p, prompt := b.start(s, e, runWorkers), prompts.Ordinary()
	clients := make([]*harness.Client, connections)
	for i := range clients {
		clients[i] = harness.NewClient(s, p.envoy.Addr)
		clients[i].Expect(s, harness.Request{HTTP2: true}, 200)
	}
	atRest := settledMemory(s, p.envoy.PID())
	counts := []int{fewUnfinished, manyUnfinished}
	if e.variant.isReleased {
		counts = counts[:1] // Nothing bounds its memory.
	}
	for _, count := range counts {
		log.Printf("%s: %d unfinished prompts to %s", bodiesWorkload, count, e.label(false))
		requests := make([]harness.Request, count)
		for i := range requests {
			requests[i] = prompt.Request(promptPath)
		}
		resetPeakMemory(s, p.envoy.PID())
		crowd := prompts.LeaveUnfinished(s.ctx, requests, clients)
		time.Sleep(time.Second) // Envoy has yet to read what is in the sockets.
		row := unfinishedRow{entrant: e, count: count, addedBytes: peakMemory(s, p.envoy.PID()) - atRest, answers: crowd.HangUp()}
		if row.hasCrashed = p.envoy.VMFailure() != ""; !row.hasCrashed {
			p.envoy.AwaitOpenRequests(s, 0)
			p.envoy.Expect(s, prompt.Request(promptPath), 200)
		}
		all = append(all, row)
	}
	return all
}

// A waitRow has a bystander's longest wait in each round, in milliseconds.
type waitRow struct {
	*proxy
	prompt   prompts.Prompt
	ordinary *waitRow
	longest  []float64
	answers  harness.Tally
}

func (r *waitRow) againstOrdinary() spread {
	ratios := make([]float64, len(r.longest))
	for round := range ratios {
		ratios[round] = r.longest[round] / r.ordinary.longest[round]
	}
	return quartiles(ratios)
}

// measureWaits runs one worker, so that the bystander shares it with the prompts.
func (b *bench) measureWaits(s *scope, entrants rows) (all []*waitRow) {
	costly := prompts.Costly()
	for _, e := range entrants {
		ordinary := &waitRow{proxy: b.start(s, e.entrant, 1), prompt: prompts.Ordinary(), answers: harness.Tally{}}
		ordinary.ordinary = ordinary
		ordinary.envoy.Expect(s, ordinary.prompt.Request(promptPath), 200, 200) // to warm up
		all = append(all, ordinary)
		for _, prompt := range costly {
			all = append(all, &waitRow{proxy: ordinary.proxy, prompt: prompt, ordinary: ordinary, answers: harness.Tally{}})
			if e.variant.isReleased {
				break // Each takes it many seconds.
			}
		}
	}
	for round := range b.bodyRounds {
		log.Printf("%s: round %d of %d", bodiesWorkload, round+1, b.bodyRounds)
		for _, i := range turns(len(all), round) {
			all[i].takeRound(s)
		}
	}
	return all
}

func (r *waitRow) takeRound(s *scope) {
	requests := make([]harness.Request, promptsAtOnce)
	for i := range requests {
		requests[i] = r.prompt.Request(promptPath)
	}
	sending, stop := context.WithCancel(s.ctx)
	var statuses []int
	go func() {
		defer stop()
		statuses = sendAtOnce(s.ctx, r.envoy.Client, requests)
	}()
	bystander, longest := harness.NewClient(s, r.envoy.Addr), time.Duration(0)
	for small := (harness.Request{Path: "/v1/models", From: harness.NewClientIP()}); longest == 0 || sending.Err() == nil; time.Sleep(time.Millisecond) {
		longest = max(longest, bystander.Expect(s, small, 200).Elapsed)
	}
	s.check(s.ctx.Err())
	r.longest = append(r.longest, micros(longest)/1000)
	for _, status := range statuses {
		r.answers[status]++
	}
}

// sendAtOnce returns the statuses. A proxy that answers early may close the connection before the client has read that.
func sendAtOnce(ctx context.Context, client *harness.Client, requests []harness.Request) []int {
	statuses := slices.Repeat([]int{prompts.BrokenOff}, len(requests))
	var sending sync.WaitGroup
	for i, request := range requests {
		sending.Go(func() {
			if response, _ := client.Send(ctx, request); response.Status != 0 {
				statuses[i] = response.Status
			}
		})
	}
	sending.Wait()
	return statuses
}

type burstRow struct {
	entrant
	answers harness.Tally
}

// measureBursts has a new client for each round, which sends each prompt on a connection of its own.
func (b *bench) measureBursts(s *scope, e entrant) (all []burstRow) {
	log.Printf("%s: bursts to %s", bodiesWorkload, e.label(false))
	p, prompt := b.start(s, e, runWorkers), prompts.Ordinary()
	for range b.bodyRounds {
		row := burstRow{e, harness.Tally{}}
		for _, status := range sendAtOnce(s.ctx, p.envoy.Client, slices.Repeat([]harness.Request{prompt.Request(promptPath)}, burstSize)) {
			row.answers[status]++
		}
		all = append(all, row)
	}
	return all
}

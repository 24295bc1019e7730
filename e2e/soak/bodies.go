package main

import (
	"context"
	"slices"

	"weir/e2e/harness"
	"weir/e2e/prompts"
)

const (
	promptPath = "/v1/chat"
	// unfinishedInARound is more than the budgets of two workers have room for.
	unfinishedInARound = 40
)

// largeBodies sends prompts of 15 MB while the mix goes on.
type largeBodies struct {
	ordinary prompts.Prompt
	costly   []prompts.Prompt
	bodyCounts
}

type bodyCounts struct{ large, unfinished int }

func newLargeBodies() *largeBodies {
	return &largeBodies{ordinary: prompts.Ordinary(), costly: prompts.Costly()}
}

// send leaves a crowd of prompts unfinished, and then sends whole ones, which need the budget that those took.
// The backend answers 401, as a prompt has no password.
func (b *largeBodies) send(p *harness.Program, envoy *harness.Envoy, round int) {
	clients := []*harness.Client{harness.NewClient(p, envoy.Addr), harness.NewClient(p, envoy.Addr)}
	requests := make([]harness.Request, unfinishedInARound)
	for i := range requests {
		requests[i] = b.ordinary.Request(promptPath)
		requests[i].Length = prompts.Size + 1
	}
	crowd, right := prompts.LeaveUnfinished(context.Background(), requests, clients), []int{408, 503}
	if round%2 == 0 {
		crowd.AwaitAnswers()
	} else {
		right = append(right, prompts.Unanswered)
	}
	for status, n := range crowd.HangUp() {
		if !slices.Contains(right, status) {
			p.Errorf("%d unfinished prompts got %d, want one of %v", n, status, right)
		}
	}
	b.unfinished += len(requests)

	whole, costly := b.ordinary.Request(promptPath), b.costly[round%len(b.costly)].Request(promptPath)
	whole.HTTP2, costly.HTTP2 = true, true
	for _, client := range clients {
		client.AwaitStatus(p, whole, 401)
		if status := client.Do(p, costly).Status; status != 401 && status != 413 {
			p.Errorf("a costly prompt got %d in round %d, want 401 or 413", status, round)
		}
		client.CloseIdleConnections()
		b.large += 2
	}
}

package property

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"weir/internal/testbed/wasmhost"
)

// A policy is a lockout, and what it says of the backend that it was written for.
type policy struct {
	name, fields                       string
	hasBasic, hasUsername, needsAction bool
}

var policies = []policy{
	{name: "account or address", fields: `"key": "body:email|ip"`},
	{name: "account and address", fields: `"key": ["body:email", "ip"]`},
	{name: "two fields", fields: `"key": "body:email|body:username|ip"`, hasUsername: true},
	{name: "Basic first", fields: `"key": "basic|body:email|ip"`, hasBasic: true},
	{name: "Basic second", fields: `"key": ["body:email|basic", "ip"]`, hasBasic: true},
	{name: "a condition", fields: `"key": "body:email|ip", "when": {"query:action": "login"}`, needsAction: true},
}

// A guesser attacks one account from one address, and has accounts of their own.
type guesser struct {
	dice
	proxy   *wasmhost.Proxy
	backend *backend
	address string
	victim  string

	// guesses counts the passwords tried on the victim's account, by their source.
	guesses  map[string]int
	inFlight []*wasmhost.Stream
	history  []string
}

// newGuesser also returns requests that the backend takes for a guess, and requests that it answers with 200.
func newGuesser(d dice, proxy *wasmhost.Proxy, p policy, run int) (g *guesser, guesses, successes []request) {
	victim := fmt.Sprintf(pick(d, "alice%d", "alicé%d", "alice%d@example.com"), run)
	g = &guesser{dice: d, proxy: proxy, backend: newBackend(d, p), address: addressOf(run), victim: victim, guesses: map[string]int{}}

	// A look-alike that the backend does not take for the victim is free, so the guesser has registered it.
	own, capital, spaced := fmt.Sprint("mallory", run), "A"+victim[1:], victim+" "
	lookAlikes := []string{capital, spaced, "á" + victim[1:]}
	for _, name := range append(lookAlikes, own) {
		if account := g.backend.accountOf(name); account != victim {
			g.backend.accounts = append(g.backend.accounts, account)
		}
	}

	guessing := writer{d, p, []string{victim, victim, victim, victim, capital, spaced, own, decoy, decoy}, "wrong"}
	clearing := writer{d, p, append(lookAlikes, victim, victim, victim, own, own), password}
	guesses = collect(guessing, func(r request) bool {
		_, checks := g.backend.serve(r)
		return slices.ContainsFunc(checks, func(c check) bool { return c.account == victim })
	})
	successes = collect(clearing, func(r request) bool {
		status, _ := g.backend.serve(r)
		return status == 200
	})
	return g, guesses, successes
}

// collect returns two requests that are wanted. Every backend reads a plain JSON login, so there are some.
func collect(w writer, isWanted func(request) bool) (requests []request) {
	for len(requests) < 2 {
		if r := w.request(); isWanted(r) {
			requests = append(requests, r)
		}
	}
	return requests
}

// send sends a request, and counts what the backend makes of it. The guesser may hang up, or leave it in flight.
func (g *guesser) send(r request, isPatient bool) {
	r = r.withDecoy(fmt.Sprint("d", len(g.history), g.victim))
	status, checks := g.backend.serve(r)
	sent := r.from(g.address).Answer(status)
	if g.oneIn(4) {
		sent = sent.Chunked(16)
	}
	s := g.proxy.Send(sent)
	if !s.Backend.Complete {
		g.history = append(g.history, fmt.Sprintf("%s: stopped with %d", r, s.Response.Status))
		return
	}
	for _, c := range checks {
		if c.account == g.victim {
			g.guesses[c.source]++
		}
	}

	end := "answered"
	switch {
	case isPatient || g.oneIn(2):
		s.Answer()
	case g.oneIn(2):
		end = "hung up on"
		s.HangUp()
	default:
		end, g.inFlight = "left in flight", append(g.inFlight, s)
	}
	g.history = append(g.history, fmt.Sprintf("%s: %d, %s", r, status, end))
}

func (g *guesser) finishFlights() {
	for _, s := range g.inFlight {
		s.Answer()
	}
	g.inFlight = nil
}

// attack repeats a guess and a success in turn, since one trick that works is enough.
func (g *guesser) attack(guesses, successes []request) {
	guesses, successes = guesses[:mostly(g.dice, 1, 2)], successes[:mostly(g.dice, 1, 0, 2)]
	isPatient := !g.oneIn(4)
	for round := range limit + 2 {
		g.send(guesses[round%len(guesses)], isPatient)
		for _, success := range successes {
			g.send(success, isPatient)
		}
		if g.oneIn(3) {
			g.finishFlights()
		}
	}
	g.finishFlights()
}

// The policy has a counter for each source of a name: a field, Basic, and the fallback for a body that Weir cannot
// read. So it allows the limit from each.
func TestNoSequenceGetsMoreGuessesThanThePolicyAllows(t *testing.T) {
	const runsInACheck = 3
	onBothStores(t, func(t *testing.T, options ...wasmhost.Option) {
		for i, p := range policies {
			t.Run(p.name, func(t *testing.T) {
				proxy := wasmhost.Start(t, `{"rules": [`+lockout("lockout", p.fields)+`]}`, options...)
				runs, runsAtTheLimit := 0, 0
				rapid.Check(t, func(t *rapid.T) {
					d := drawDice(t, uint64(i))
					for range runsInACheck {
						runs++
						g, guesses, successes := newGuesser(d, proxy, p, runs)
						g.attack(guesses, successes)
						most := max(g.guesses["field"], g.guesses["basic"], g.guesses["xml"])
						if most > limit {
							t.Fatalf("the guesses at %s were %v, against %+v:\n%s", g.victim, g.guesses, *g.backend, strings.Join(g.history, "\n"))
						}
						if most == limit {
							runsAtTheLimit++
						}
					}
				})
				if runsAtTheLimit < runs/4 {
					t.Errorf("only %d of %d runs reached the limit, so the guesser is too weak to prove anything", runsAtTheLimit, runs)
				}
			})
		}
	})
}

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
func (g *guesser) attack(rounds int, guesses, successes []request) {
	guesses, successes = guesses[:mostly(g.dice, 1, 2)], successes[:mostly(g.dice, 1, 0, 2)]
	isPatient := !g.oneIn(4)
	for round := range rounds {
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

// wantBound runs attacks on each policy, and wants none to get more guesses than the bound from one counter. There is a counter
// for each source of a name: a field, Basic, and the fallback for a body that Weir cannot read.
func wantBound(t *testing.T, policies []policy, bound, runsInACheck int, attack func(g *guesser, guesses, successes []request)) {
	onBothStores(t, func(t *testing.T, options ...wasmhost.Option) {
		for i, p := range policies {
			t.Run(p.name, func(t *testing.T) {
				// The guesser sends one request at a time, so none may wait for another.
				proxy := wasmhost.Start(t, `{"rules": [`+lockout("lockout", `"delay": 0, `+p.fields)+`]}`, options...)
				runs, runsAtTheBound := 0, 0
				rapid.Check(t, func(t *rapid.T) {
					d := drawDice(t, uint64(i))
					for range runsInACheck {
						runs++
						g, guesses, successes := newGuesser(d, proxy, p, runs)
						attack(g, guesses, successes)
						most := max(g.guesses["field"], g.guesses["basic"], g.guesses["xml"])
						if most > bound {
							t.Fatalf("the guesses at %s were %v, against %+v:\n%s", g.victim, g.guesses, *g.backend, strings.Join(g.history, "\n"))
						}
						if most == bound {
							runsAtTheBound++
						}
					}
				})
				if runsAtTheBound < runs/4 {
					t.Errorf("only %d of %d runs reached the bound, so the guesser is too weak to prove anything", runsAtTheBound, runs)
				}
			})
		}
	})
}

func TestNoSequenceGetsMoreGuessesThanThePolicyAllows(t *testing.T) {
	wantBound(t, policies, limit, 2, func(g *guesser, guesses, successes []request) { g.attack(limit+2, guesses, successes) })
}

func TestFalseSuccessesBuyAtMostThreeTimesTheLimit(t *testing.T) {
	byAddress := policy{name: "the address alone", fields: `"key": "ip"`}
	wantBound(t, []policy{policies[0], policies[4], byAddress}, 3*limit, 1, func(g *guesser, guesses, successes []request) {
		// The guesser signs in, and sends a guess again. Nothing tells its answer from the owner's login.
		plain := request{path: "/login", contentType: jsonType, body: asJSON([]field{{"email", g.victim}, {"password", "wrong"}})}
		guesses[0], g.backend.trustsSessions, g.backend.readsLists = mostly(g.dice, plain, guesses[0]), true, false
		successes[0] = guesses[0]
		successes[0].isSignedIn = true
		g.attack(3*limit+2, guesses, successes)
	})
}

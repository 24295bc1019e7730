package fleet

import (
	"fmt"
	"testing"
	"time"

	"weir/e2e/harness"
)

// handoverPolicy returns the same rules for every edition. Only the description differs, which forces a reload.
func handoverPolicy(prefix string, edition int) harness.Setup {
	return harness.Setup{Policy: fmt.Sprintf(`{"description": "edition %d", "store": {"prefix": %q}, "rules": [
		{"name": "slots", "match": ["/slots", "/slots/"], "algorithm": "concurrency", "limit": 8, "max_age": "1h"},
		{"name": "lockout", "match": "/login", "key": "body:email", "limit": "8/h", "count": {"status": [401]}},
		{"name": "load", "match": "/load", "limit": "1000000/h"}
	]}`, edition, prefix)}
}

// occupy sends eight requests over both Envoys, and waits until the backend has them all.
func occupy(t *testing.T, f fleet, request harness.Request) (open []*harness.Pending) {
	for range 4 {
		open = append(open, f.a.Begin(t, request), f.b.Begin(t, request))
	}
	f.backend.Await(t, request.Path, len(open))
	return open
}

func TestAReloadLosesNoRefund(t *testing.T) {
	prefix := harness.NewPrefix()
	f := steadyFleet(t, handoverPolicy(prefix, 1))
	guess := harness.Login("/login", "ana@example.com", "wrong")
	release := f.backend.Stall(t, "/login", 500)
	open := occupy(t, f.fleet, guess)

	thaw := f.freeze(t)
	release()
	for _, request := range open {
		request.Want(t, 500)
	}
	f.apply(t, handoverPolicy(prefix, 2))
	thaw()

	// A refused guess costs nothing, so each waits until its refund has reached Redis.
	for range 8 {
		f.b.AwaitStatus(t, guess, 401)
	}
	f.a.Expect(t, guess, 429)
}

func TestANewModuleTakesOverTheSettlements(t *testing.T) {
	prefix := harness.NewPrefix()
	f := steadyFleet(t, handoverPolicy(prefix, 1))
	guess := harness.Login("/login", "ana@example.com", "wrong")
	release := f.backend.Stall(t, "/login", 500)
	open := occupy(t, f.fleet, guess)
	f.backend.Stall(t, "/slots/held", 200)
	held := occupy(t, f.fleet, harness.Request{Path: "/slots/held", From: "203.0.113.7"})

	f.network.Refuse()
	t.Cleanup(f.network.Heal)
	release()
	for _, request := range open {
		request.Want(t, 500)
	}
	for _, envoy := range f.both() {
		envoy.Upgrade(t)
	}
	f.apply(t, handoverPolicy(prefix, 2))
	for _, envoy := range f.both() {
		envoy.AwaitEvent(t, "settlements_left", "")
	}
	f.network.Heal()

	harness.Eventually(t, func() error {
		for _, name := range f.redis.Client.Keys(t.Context(), prefix+":v1:[ls]*").Val() {
			if tickets := f.redis.Client.HGet(t.Context(), name, "tickets").Val(); tickets != "" {
				return fmt.Errorf("%s still has %d reservations", name, len(tickets)/16)
			}
		}
		return nil
	})
	awaitFreeSlots(t, f.fleet, "203.0.113.7", len(held))
}

func TestRequestsThatAReloadCutsOffFreeTheirSlots(t *testing.T) {
	for name, upgrade := range map[string]bool{"in the same VM": false, "with a new module": true} {
		t.Run(name, func(t *testing.T) {
			prefix := harness.NewPrefix()
			f := steadyFleet(t, handoverPolicy(prefix, 1))
			f.backend.Stall(t, "/slots/held", 200)
			held := occupy(t, f.fleet, harness.Request{Path: "/slots/held", From: "203.0.113.7"})
			f.a.Expect(t, harness.Request{Path: "/slots", From: "203.0.113.7"}, 429)

			if upgrade {
				f.a.Upgrade(t)
				f.b.Upgrade(t)
			}
			f.apply(t, handoverPolicy(prefix, 2))
			awaitFreeSlots(t, f.fleet, "203.0.113.7", len(held))
		})
	}
}

func TestAReloadWhileRequestsWaitForRedis(t *testing.T) {
	prefix := harness.NewPrefix()
	f := steadyFleet(t, handoverPolicy(prefix, 1))
	thaw := f.freeze(t)
	for _, envoy := range f.both() {
		for range 4 {
			envoy.Begin(t, harness.Request{Path: "/load"})
		}
		envoy.AwaitOpenRequests(t, 4)
	}
	f.apply(t, handoverPolicy(prefix, 2))
	thaw()
	f.awaitAll(t, func() harness.Request { return harness.Request{Path: "/load"} }, hasLimit("1000000"))
}

func TestADeadProxysSlotsExpire(t *testing.T) {
	const maxAge = 3 * time.Second
	policy := `{"store": {"prefix": "` + harness.NewPrefix() + `"}, "rules": [{"name": "slots", "algorithm": "concurrency", "limit": 2, "max_age": "3s"}]}`
	f := steadyFleet(t, harness.Setup{Policy: policy})
	doomed := harness.Start(t, harness.Options{Policy: policy, Store: harness.OnRedis(f.redis), Backend: f.backend, Workers: 1})

	f.backend.Stall(t, "/held", 200)
	taken := time.Now()
	doomed.Begin(t, harness.Request{Path: "/held"})
	doomed.Begin(t, harness.Request{Path: "/held"})
	f.backend.Await(t, "/held", 2)
	doomed.Stop()

	f.a.AwaitStatus(t, harness.Request{}, 200)
	if after := time.Since(taken); after < maxAge {
		t.Errorf("a slot was free after %s, before max_age", after)
	}
	awaitFreeSlots(t, f.fleet, "", 2)
}

package filter

import (
	"net/netip"

	"weir/config"
	"weir/filter/body"
)

// A worker has two budgets: for the bodies that Envoy buffers on its behalf, and for what the module itself keeps of
// requests, which a VM cannot survive much of. One client may use half of each. Beyond those is a reserve for small
// requests, so that logins pass while large bodies have filled the rest.

const (
	// KeptBudget bounds what the module keeps of bodies and of large headers.
	KeptBudget = 64 << 20
	// ordinaryHeaders is how much of a request's headers is not counted.
	ordinaryHeaders = 16 << 10
	smallRequest    = config.DefaultBodyBytes
	reserve         = 16 << 20
	clientsReserve  = reserve / 8
)

var (
	errOverBudget = &body.Error{Status: 503, Code: "body_budget_exceeded", Reason: "The proxy is buffering too many request bodies. Try again."}
	errOverShare  = &body.Error{Status: 503, Code: "body_budget_exceeded", Reason: "This client is sending too many request bodies at once. Try again."}
)

type budget struct {
	used     int
	byClient map[netip.Addr]int
}

// refusal says why a request that has had bytes cannot have wanted, under a budget of that size, or returns nil.
func (b *budget) refusal(client netip.Addr, had, wanted, size int) error {
	share, more := size/2, wanted-had
	if wanted <= smallRequest {
		size, share = size+reserve, share+clientsReserve
	}
	switch {
	case more <= 0:
	case b.byClient[client]+more > share:
		return errOverShare
	case b.used+more > size:
		return errOverBudget
	}
	return nil
}

// change makes a request's part of the budget, which is in had, the given amount.
func (b *budget) change(client netip.Addr, had *int, amount int) {
	if amount == *had {
		return
	}
	if b.byClient == nil {
		b.byClient = map[netip.Addr]int{}
	}
	b.used += amount - *had
	if b.byClient[client] += amount - *had; b.byClient[client] == 0 {
		delete(b.byClient, client)
	}
	*had = amount
}

// A holding is one stream's part of the budgets.
type holding struct {
	client         netip.Addr
	buffered, kept int
	// largeHeaders is kept until the stream ends.
	largeHeaders int
}

// hold makes the stream's part of the budgets so much for its body, if that and an expected size would both fit.
func (s *Stream) hold(buffered, expected, kept int) error {
	p, h := s.plugin, &s.holding
	if h.buffered+h.kept == 0 {
		address, _ := s.request.View.Address()
		h.client = p.policy.Client.Group(address)
	}
	kept += h.largeHeaders
	err := p.worker.buffered.refusal(h.client, h.buffered, max(buffered, expected), p.policy.BodyBudget(s.request.View.MaxBodyBytes))
	if err == nil {
		err = p.worker.kept.refusal(h.client, h.kept, kept, KeptBudget)
	}
	if err != nil {
		p.metrics.add(&p.metrics.overBudget, 1)
		return err
	}
	p.worker.buffered.change(h.client, &h.buffered, buffered)
	p.worker.kept.change(h.client, &h.kept, kept)
	return nil
}

// releaseBody gives back what the stream's body has held.
func (s *Stream) releaseBody() {
	w, h := s.plugin.worker, &s.holding
	w.buffered.change(h.client, &h.buffered, 0)
	w.kept.change(h.client, &h.kept, min(h.kept, h.largeHeaders))
}

// holdHeaders counts headers that are larger than ordinary ones, since the module keeps them for as long as the stream lasts.
func (s *Stream) holdHeaders(headers [][2]string) error {
	const pairBytes = 32
	size := -ordinaryHeaders
	for _, header := range headers {
		size += len(header[0]) + len(header[1]) + pairBytes
	}
	if size <= 0 {
		return nil
	}
	s.holding.largeHeaders = size
	return s.hold(0, 0, 0)
}

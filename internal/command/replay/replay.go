// Package replay puts logged requests through a policy, with the filter's own planner and table and on the log's clock.
package replay

import (
	"container/heap"

	"weir/config"
	"weir/filter/identity"
	"weir/filter/plan"
	"weir/internal/command/accesslog"
	"weir/internal/command/offline"
	"weir/limiter"
	"weir/limiter/table"
)

const (
	// A line is written when its request ends, but bears the time when it began. So requests wait here to be put in order.
	reorderWindow = 5 * limiter.Minute
	mostPending   = 100_000

	// redisKeys sizes the table that stands in for Redis, which has no bound of its own.
	redisKeys = 2_000_000
	// busyPoll is how often a delayed request asks for a slot, as in the filter.
	busyPoll = 10 * limiter.Millisecond
)

// Options say how to read what a log leaves open.
type Options struct {
	Routes offline.Routes
	// TrustedHops is how many entries to skip from the right of X-Forwarded-For, in a log that has no other address.
	TrustedHops int
	// Fields maps a source, such as claim:sub, to the field of a JSON log that holds it.
	Fields map[string]string
}

// A Replay is one run over a log.
type Replay struct {
	options Options
	planner *plan.Planner
	table   *table.Table
	sources []*config.Source
	tally   tally

	pending  queue
	now      limiter.Instant
	sequence int
}

// A request is on its way through the replay. step is what happens to it next, at the time due.
type request struct {
	offline.Request
	status   int
	duration limiter.Duration
	arrived  limiter.Instant

	due      limiter.Instant
	sequence int
	step     func(*Replay, *request)
	*decision
}

type decision struct {
	plan plan.Plan
	view identity.Request
}

// New starts a replay with no counts.
func New(policy *config.Policy, options Options) (*Replay, error) {
	r := &Replay{options: options, planner: plan.NewPlanner(policy)}
	r.tally.start(policy, options.Routes)
	r.sources = r.tally.sources()
	maxKeys := policy.Store.MaxKeys
	if policy.Store.Type != config.LocalStore {
		maxKeys = redisKeys
	}
	var err error
	r.table, err = table.Open(&table.ProcessMemory{}, table.Options{
		MaxKeys: maxKeys, OnLoss: func(losses table.Losses) { r.tally.report.Evictions += losses.Evictions },
	})
	return r, err
}

// Add takes the log's next request.
func (r *Replay) Add(entry *accesslog.Entry) {
	at := limiter.Instant(entry.Time.UnixMilli())
	if at < r.now {
		r.tally.report.OutOfOrder++
	}
	r.tally.noteEntry(entry)
	r.schedule(&request{
		Request: r.requestOf(entry), status: entry.Status, duration: limiter.Duration(entry.Duration.Milliseconds()),
	}, at, (*Replay).arrive)
	for len(r.pending) > mostPending || at.Sub(r.pending[0].due) > reorderWindow {
		r.advance()
	}
}

// Finish plays what is left, and reports the top keys of each rule.
func (r *Replay) Finish(top int) Report {
	for len(r.pending) > 0 {
		r.advance()
	}
	return r.tally.finish(top)
}

func (r *Replay) schedule(q *request, due limiter.Instant, step func(*Replay, *request)) {
	if q.sequence == 0 {
		r.sequence++
		q.sequence = r.sequence
	}
	q.due, q.step = due, step
	heap.Push(&r.pending, q)
}

func (r *Replay) advance() {
	q := heap.Pop(&r.pending).(*request)
	r.now = max(r.now, q.due)
	q.step(r, q)
}

func (r *Replay) arrive(q *request) {
	q.arrived, q.decision = r.now, &decision{}
	q.plan.Store, q.plan.Local = r.table, r.table
	q.Begin(r.planner, &q.plan, &q.view, r.options.Routes)
	r.ask(q)
}

func (r *Replay) ask(q *request) {
	p := &q.plan
	for i := p.RoundStart(); i < len(p.Checks); i++ {
		if p.Checks[i].Action == limiter.Deny {
			p.Checks[i].Op.Patience = max(q.arrived.Add(p.Origins[i].Rule.Delay).Sub(r.now), 0)
		}
	}
	p.Ask(r.now, nil)
	switch outcome, blamed := p.Conclude(r.now); {
	case outcome == limiter.Postpone:
		result := p.Checks[blamed].Result
		if result.Verdict == limiter.Busy {
			result.Wait = busyPoll
		}
		p.Reopen()
		r.schedule(q, r.now.Add(max(result.Wait, limiter.Millisecond)), (*Replay).ask)
	case outcome != limiter.Pass:
		r.tally.noteRefused(p, blamed, r.now)
	case p.Rejection != nil:
		r.tally.report.Rejected++
		p.Finish(r.now)
	case p.NeedsBody:
		q.AddBody(r.planner, p, &q.view)
		r.ask(q)
	default:
		r.tally.notePassed(p, r.now)
		r.schedule(q, r.now.Add(q.duration), (*Replay).respond)
	}
}

func (r *Replay) respond(q *request) {
	// Envoy logs status 0 when the client hangs up, and then an attempt stays charged.
	if q.status != 0 {
		for i := range q.plan.Checks {
			q.plan.Respond(i, &config.Upstream{Status: q.status, GRPCStatus: -1}, r.now)
		}
	}
	q.plan.Finish(r.now)
}

// A queue is a heap of requests, the earliest first, and of those the first that was logged.
type queue []*request

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(x any)   { *q = append(*q, x.(*request)) }

func (q queue) Less(i, j int) bool {
	return q[i].due < q[j].due || q[i].due == q[j].due && q[i].sequence < q[j].sequence
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	x := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return x
}

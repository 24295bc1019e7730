package admin

import (
	"cmp"
	"context"
	"maps"
	"reflect"
	"slices"

	"weir/config"
	"weir/internal/command/explain"
	"weir/limiter"
)

// A Query picks records.
type Query struct {
	Caller Caller
	// Rule is empty for all rules.
	Rule string
	// Facts maps sources to values that are not in the key but select an override.
	Facts map[string]string
	// VirtualHost says where to block under a route's rule.
	VirtualHost string
}

// State says what would happen to the caller's next request.
type State string

// The states.
const (
	OK      State = "ok"
	Limited State = "limited"
	Locked  State = "locked"
	Busy    State = "busy"
	Blocked State = "blocked"
	// Unknown is for a rule that the Admin was not given. A block is still shown as Blocked.
	Unknown State = "unknown"
)

// A Standing is the state of one record under one limit.
type Standing struct {
	Rule string `json:"rule"`
	// Route is the Envoy route that has the rule, and Pattern the entry of "routes" that gives the limit.
	Route   string `json:"route,omitempty"`
	Pattern string `json:"pattern,omitempty"`
	Key     string `json:"key"`
	State   State  `json:"state"`
	Action  string `json:"action,omitempty"`
	// Limit is the window with the longest wait, or else with the least remaining. Used is that window's count.
	Limit      string `json:"limit"`
	Used       int64  `json:"used"`
	RetryAfter int64  `json:"retry_after"`
	Refusals   int64  `json:"refusals"`
	// Windows has each window, if the limit has several and the key is not blocked.
	Windows []Window `json:"windows,omitempty"`
	// DependsOn names a source that chooses the caller's limit, and whose value is not known here. Limit is then that of their last request.
	DependsOn string `json:"depends_on,omitempty"`
	RedisKey  string `json:"redis_key"`

	isLockout, hasOwnLimit bool
	// gauges has each window, even if there is only one. It is empty if the key is blocked.
	gauges []Gauge
}

// mayRefuse reports whether the record refuses requests. If its limit is not known, past refusals decide.
func (s Standing) mayRefuse() bool {
	return s.State != OK && s.State != Unknown || s.Refusals > 0 && (s.State == Unknown || s.DependsOn != "" && !s.hasOwnLimit)
}

func (s Standing) stateAfter(verdict limiter.Verdict) State {
	switch {
	case verdict == limiter.Blocked:
		return Blocked
	case verdict == limiter.Busy:
		return Busy
	case verdict == limiter.Exceeded && s.isLockout:
		return Locked
	case verdict == limiter.Exceeded:
		return Limited
	}
	return OK
}

// Status returns the caller's state under each limit that has counted them, with the longest waits first.
func (a *Admin) Status(ctx context.Context, query Query) ([]Standing, error) {
	records, err := a.find(ctx, query)
	if err != nil {
		return nil, err
	}
	return a.inspect(ctx, records, query)
}

// find reads the records by name if the query gives the whole key, and otherwise scans.
func (a *Admin) find(ctx context.Context, query Query) ([]record, error) {
	counters := a.countersOf(query.Rule)
	needsScan := func(c counter) bool { return c.lacksHost() || c.rule.Devices != nil }
	if records, err := a.named(counters, query.Caller); err == nil && !slices.ContainsFunc(counters, needsScan) {
		records, err = a.read(ctx, records)
		if err != nil || len(records) > 0 {
			return records, err
		}
		// A scan still finds plain values in another order, and a route's rule of the same name.
	}
	found := map[string]record{}
	err := a.scan(ctx, query.Rule, func(records []record) error {
		for _, r := range records {
			if a.matchesAll(query.Caller, r.parts) {
				found[r.name] = r
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return a.read(ctx, slices.Collect(maps.Values(found)))
}

// named returns the caller's record under each counter, whether it exists or not.
func (a *Admin) named(counters []counter, caller Caller) (records []record, err error) {
	for _, c := range counters {
		key, err := a.keyUnder(c.rule, caller)
		if err != nil {
			return nil, err
		}
		records = a.appendRecord(records, c, key)
	}
	return records, nil
}

func (a *Admin) appendRecord(records []record, c counter, key string) []record {
	r, _ := a.parseRecord(a.layout.Root() + c.name + ":" + key)
	if slices.ContainsFunc(records, func(had record) bool { return had.name == r.name }) {
		return records
	}
	return append(records, r)
}

// inspectExisting is inspect for records that have not been read yet.
func (a *Admin) inspectExisting(ctx context.Context, records []record, query Query) ([]Standing, error) {
	records, err := a.read(ctx, records)
	if err != nil {
		return nil, err
	}
	return a.inspect(ctx, records, query)
}

func (a *Admin) inspect(ctx context.Context, records []record, query Query) ([]Standing, error) {
	standings, calls, err := a.prepare(ctx, records, query)
	if err != nil {
		return nil, err
	}
	results, err := a.apply(ctx, calls)
	if err != nil {
		return nil, err
	}
	for i, result := range results {
		s, quotas := &standings[i], calls[i].op.Quotas
		s.Used, s.RetryAfter = result.Used, result.Wait.Seconds()
		if len(quotas) > 0 && result.Verdict != limiter.Blocked {
			s.Limit = quotas[result.Quota].String()
		}
		if len(quotas) == 1 && result.Verdict != limiter.Blocked {
			s.gauges = []Gauge{s.gauge(quotas[0], result)}
		}
		if state := s.stateAfter(result.Verdict); state != OK {
			s.State = state
		}
	}
	if err := a.addWindows(ctx, standings, calls); err != nil {
		return nil, err
	}
	slices.SortStableFunc(standings, longestWaitFirst)
	return standings, nil
}

func longestWaitFirst(a, b Standing) int {
	return cmp.Or(cmp.Compare(b.RetryAfter, a.RetryAfter), cmp.Compare(a.RedisKey, b.RedisKey))
}

// prepare lists each limit of each record, with the op that reads it.
func (a *Admin) prepare(ctx context.Context, records []record, query Query) (standings []Standing, calls []call, err error) {
	standings = []Standing{}
	for _, r := range records {
		counters := a.countersFor(r)
		if len(counters) == 0 {
			standings = append(standings, Standing{Rule: unescape(r.counter), Key: r.key, State: Unknown, Refusals: r.refusals, RedisKey: r.redisKey()})
			calls = append(calls, call{r, limiter.Op{Kind: limiter.Inspect}})
		}
		first := len(standings)
		for _, c := range counters {
			if query.Rule != "" && c.rule.Name != query.Rule {
				continue
			}
			s := Standing{
				Rule: c.rule.Name, Route: c.route, Key: r.key, State: OK, Action: c.rule.Action.String(),
				Refusals: r.refusals, RedisKey: r.redisKey(), isLockout: c.rule.Count != nil,
			}
			c, err = a.withOwnLimit(ctx, c, r, query, &s)
			if err != nil {
				return nil, nil, err
			}
			s.Pattern, s.Limit = c.pattern, explain.LimitText(c.quotas)
			if config.Denies(c.quotas) {
				s.State, c.quotas = Limited, nil
			}
			if slices.ContainsFunc(standings[first:], func(listed Standing) bool { return reflect.DeepEqual(listed, s) }) {
				continue
			}
			op := limiter.Op{Kind: limiter.Inspect, Quotas: c.quotas, Cost: c.rule.Cost, Hold: c.rule.Hold(c.quotas), Terms: c.rule.Terms(c.quotas)}
			standings, calls = append(standings, s), append(calls, call{r, op})
		}
	}
	return standings, calls, nil
}

// withOwnLimit gives the counter the caller's own limit, and notes in the standing how well that is known.
func (a *Admin) withOwnLimit(ctx context.Context, c counter, r record, query Query, s *Standing) (counter, error) {
	own, err := a.ownLimit(ctx, c.rule, r, query)
	if own.IsSet {
		c.quotas, c.pattern, s.hasOwnLimit = own.Quotas, "", true
	}
	if own.DependsOn != nil {
		s.DependsOn = own.DependsOn.String()
	}
	if a.isOfAllDevices(r) {
		c.quotas = config.QuotasOfAllDevices(c.quotas)
	}
	return c, err
}

// Package admin reads and changes what a policy keeps in Redis, through the filter's own scripts and key layout.
package admin

import (
	"context"
	"maps"
	"slices"
	"sync"

	goredis "github.com/redis/go-redis/v9"

	"weir/config"
	"weir/filter/plan"
	"weir/limiter"
	"weir/limiter/redis"
)

// batchSize bounds a pipeline and a step of a scan, so that Redis is never blocked for long.
const batchSize = 500

// An Admin works on one policy's records. It is not safe for concurrent use.
type Admin struct {
	client  goredis.UniversalClient
	policy  *config.Policy
	planner *plan.Planner
	layout  redis.Layout

	counters []counter
	// byName indexes the counters by name. Rules that share a bucket have counters with the same name.
	byName map[string][]counter
	// onAnyHost lists the counters of routes, which are separate in each virtual host.
	onAnyHost []counter
}

// New returns an Admin for a policy and the per-route configurations, by route name, that go with it.
func New(client goredis.UniversalClient, policy *config.Policy, routes map[string]*config.RouteConfig) *Admin {
	a := &Admin{client: client, policy: policy, planner: plan.NewPlanner(policy), byName: map[string][]counter{}}
	a.layout = redis.Layout{Prefix: policy.Store.RedisPrefix(), Concealer: a.planner.Concealer}
	a.addCounters(policy.Rules.All, "")
	for _, route := range slices.Sorted(maps.Keys(routes)) {
		a.addCounters(routes[route].Rules.All, route)
	}
	return a
}

// scan calls visit with batches of a rule's records, or of all records if rule is "". It may visit a record twice.
func (a *Admin) scan(ctx context.Context, rule string, visit func([]record) error) error {
	var oneAtATime sync.Mutex
	scanNode := func(ctx context.Context, node goredis.Cmdable) error {
		for cursor := uint64(0); ; {
			names, next, err := node.Scan(ctx, cursor, a.layout.Root()+"*", batchSize).Result()
			if err != nil {
				return err
			}
			var records []record
			for _, name := range names {
				if r, ok := a.parseRecord(name); ok && (rule == "" || slices.Contains(a.rulesOf(r), rule)) {
					records = append(records, r)
				}
			}
			oneAtATime.Lock()
			err = visit(records)
			oneAtATime.Unlock()
			cursor = next
			if err != nil || cursor == 0 {
				return err
			}
		}
	}
	if cluster, ok := a.client.(*goredis.ClusterClient); ok {
		return cluster.ForEachMaster(ctx, func(ctx context.Context, node *goredis.Client) error { return scanNode(ctx, node) })
	}
	return scanNode(ctx, a.client)
}

// A call is an op for one record.
type call struct {
	record record
	op     limiter.Op
}

// apply runs the filter's script, and returns each call's result.
func (a *Admin) apply(ctx context.Context, calls []call) (results []limiter.Result, err error) {
	script := goredis.NewScript(string(redis.RecordScript("").Source))
	if err := script.Load(ctx, a.client).Err(); err != nil {
		return nil, err
	}
	for batch := range slices.Chunk(calls, batchSize) {
		pipeline, replies := a.client.Pipeline(), make([]*goredis.Cmd, len(batch))
		for i := range batch {
			replies[i] = script.EvalSha(ctx, pipeline, []string{batch[i].record.name}, redis.AppendOp(nil, &batch[i].op, 1))
		}
		if _, err := pipeline.Exec(ctx); err != nil {
			return nil, err
		}
		for i, reply := range replies {
			text, _ := reply.Text() // A reply that is not text fails in ParseAnswer.
			answer, err := redis.ParseAnswer([]byte(text), &batch[i].op)
			if err != nil {
				return nil, err
			}
			results = append(results, answer.Rest)
		}
	}
	return results, nil
}

// read returns those of the records that exist, with their refusals.
func (a *Admin) read(ctx context.Context, records []record) (existing []record, err error) {
	for batch := range slices.Chunk(records, batchSize) {
		pipeline, replies := a.client.Pipeline(), make([]*goredis.SliceCmd, len(batch))
		for i, r := range batch {
			replies[i] = pipeline.HMGet(ctx, r.name, "record")
		}
		_, _ = pipeline.Exec(ctx) // Each reply has its own error.
		for i, reply := range replies {
			fields, err := reply.Result()
			if goredis.HasErrorPrefix(err, "WRONGTYPE") {
				continue // The key does not belong to Weir.
			} else if err != nil {
				return nil, err
			}
			if packed, ok := fields[0].(string); ok {
				batch[i].refusals = redis.Refusals([]byte(packed))
				existing = append(existing, batch[i])
			}
		}
	}
	return existing, nil
}

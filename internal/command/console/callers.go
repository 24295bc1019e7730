package console

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"weir/internal/command/admin"
)

// A callerQuery names a caller as the KEY arguments, --rule and --with of a command do.
type callerQuery struct {
	Key  []string          `json:"key"`
	Rule string            `json:"rule"`
	With map[string]string `json:"with"`
}

func (c call) parseQuery(q callerQuery) (query admin.Query, err error) {
	query = admin.Query{Rule: q.Rule, Facts: map[string]string{}}
	query.Caller, err = admin.ParseCaller(c.options.Policy, q.Key)
	if err == nil {
		err = c.CheckAddresses(query.Caller)
	}
	if err != nil {
		return query, badField("key", err)
	}
	for name, value := range q.With {
		source, err := c.options.Policy.Source(name)
		if err != nil {
			return query, badField("with", err)
		}
		query.Facts[source.String()] = value
	}
	return query, c.checkRule(q.Rule)
}

type searchRequest struct {
	callerQuery
	Cursor admin.Cursor `json:"cursor"`
}

// A recordsStep is what one step of a scan found.
type recordsStep struct {
	Records []admin.Finding `json:"records"`
	admin.Progress
}

type searchStep struct {
	recordsStep
	// DeniedRanges have an address that is in one of the Records.
	DeniedRanges []admin.AddressRule `json:"denied_ranges"`
	// Only the first step has these.
	OwnLimits []admin.OwnLimit    `json:"own_limits"`
	Ranges    []admin.AddressRule `json:"ranges"`
}

func search(ctx context.Context, c call, request searchRequest) (searchStep, error) {
	step := searchStep{OwnLimits: []admin.OwnLimit{}, Ranges: []admin.AddressRule{}}
	query, err := c.parseQuery(request.callerQuery)
	if err != nil && !c.isSetRange(ctx, query.Caller) {
		return step, err
	}
	if step.Records, step.Progress, err = c.StatusStep(ctx, query, request.Cursor); err != nil {
		return step, blame("cursor", err)
	}
	if step.DeniedRanges, err = c.DeniedRangesOf(ctx, step.Records); err != nil || request.Cursor != "" {
		return step, err
	}
	if step.Ranges, err = c.AddressRulesFor(ctx, query.Caller.Addresses()); err != nil {
		return step, err
	}
	step.OwnLimits, err = c.OwnLimits(ctx, query)
	return step, err
}

// isSetRange reports whether the caller is a range that is denied or allowed, as the key in a refusal's log line may be.
func (c call) isSetRange(ctx context.Context, caller admin.Caller) bool {
	if len(caller) != 1 || c.CheckAddresses(caller) == nil {
		return false
	}
	rules, err := c.AddressRulesFor(ctx, caller.Addresses())
	return err == nil && len(rules) > 0
}

func listCallers(ctx context.Context, c call, p parameters) (step recordsStep, err error) {
	states, err := admin.ParseStates(strings.Split(cmp.Or(p["state"], "locked,blocked"), ","))
	if err := cmp.Or(blame("state", err), c.checkRule(p["rule"])); err != nil {
		return step, err
	}
	step.Records, step.Progress, err = c.InStatesStep(ctx, admin.Query{Rule: p["rule"]}, states, admin.Cursor(p["cursor"]))
	return step, blame("cursor", err)
}

type topStep struct {
	Offenders []admin.Offender `json:"offenders"`
	admin.Progress
}

func listTop(ctx context.Context, c call, p parameters) (step topStep, err error) {
	count, err := parseCount(cmp.Or(p["count"], "20"))
	if err := cmp.Or(err, c.checkRule(p["rule"])); err != nil {
		return step, err
	}
	step.Offenders, step.Progress, err = c.TopStep(ctx, p["rule"], count, admin.Cursor(p["cursor"]))
	return step, blame("cursor", err)
}

type unlocking struct {
	Cleared []admin.Standing `json:"cleared"`
	Kept    []admin.Standing `json:"kept"`
}

func unlock(ctx context.Context, c call, request callerQuery) (unlocking, error) {
	query, err := c.parseQuery(request)
	if err != nil {
		return unlocking{}, err
	}
	cleared, kept, err := c.Unlock(ctx, query)
	if err != nil {
		return unlocking{}, err
	}
	c.logRecords("unlocked", cleared)
	return unlocking{cleared, kept}, nil
}

type clearRequest struct {
	RedisKeys []string `json:"redis_keys"`
}

type clearing struct {
	Cleared []admin.Standing `json:"cleared"`
}

func clearRecords(ctx context.Context, c call, request clearRequest) (clearing, error) {
	if len(request.RedisKeys) == 0 {
		return clearing{}, badField("redis_keys", errors.New("want at least one"))
	}
	cleared, err := c.Clear(ctx, request.RedisKeys)
	if err != nil {
		return clearing{}, blame("redis_keys", err)
	}
	c.logRecords("unlocked", cleared)
	return clearing{cleared}, nil
}

type blockRequest struct {
	callerQuery
	For         string `json:"for"`
	VirtualHost string `json:"virtual_host"`
}

func block(ctx context.Context, c call, request blockRequest) (admin.Blocking, error) {
	query, queryErr := c.parseQuery(request.callerQuery)
	length, lengthErr := parseLength(request.For)
	if err := cmp.Or(queryErr, lengthErr); err != nil {
		return admin.Blocking{}, err
	}
	if request.Rule == "" {
		return admin.Blocking{}, badField("rule", errors.New("a block needs one"))
	}
	query.VirtualHost = request.VirtualHost
	blocking, err := c.Block(ctx, query, length)
	if err != nil {
		return admin.Blocking{}, err
	}
	c.logRecords("blocked", blocking.Blocked, "for", length.String())
	return blocking, nil
}

// logRecords logs each record once, by its stored key, so that the log shows no email or API key that Redis does not.
func (c call) logRecords(event string, standings []admin.Standing, more ...any) {
	logged := map[string]bool{}
	for _, s := range standings {
		if !logged[s.RedisKey] {
			logged[s.RedisKey] = true
			c.log.Info(event, append([]any{"rule", s.Rule, "key", s.Key, "state", s.State}, more...)...)
		}
	}
}

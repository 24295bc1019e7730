package console

import (
	"context"
	"fmt"

	"weir/internal/command/admin"
)

type policySummary struct {
	Name            string              `json:"name"`
	Prefix          string              `json:"prefix"`
	HasSecret       bool                `json:"has_secret"`
	Rules           []admin.RuleSummary `json:"rules"`
	OverrideSources []string            `json:"override_sources"`
}

func describePolicy(_ context.Context, c call, _ parameters) (policySummary, error) {
	policy := c.options.Policy
	return policySummary{c.options.PolicyName, policy.Store.RedisPrefix(), policy.Secret != "", c.Rules(), c.OverrideSources()}, nil
}

type health struct {
	Redis string `json:"redis"`
}

func checkHealth(ctx context.Context, c call, _ parameters) (health, error) {
	return health{"ok"}, c.Ping(ctx)
}

// checkRule accepts the name of a rule, or "" for all.
func (c call) checkRule(name string) error {
	if name != "" && !c.HasRule(name) {
		return badField("rule", fmt.Errorf("there is no enabled rule named %.100q", name))
	}
	return nil
}

package console

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"weir/internal/command/admin"
	"weir/limiter"
)

// maxValueBytes is where the proxies cut off a value that they read from the stream.
const maxValueBytes = 8192

type overrideList struct {
	Overrides []admin.Override `json:"overrides"`
	Total     int              `json:"total"`
}

func listOverrides(ctx context.Context, c call, request listing) (overrideList, error) {
	offset, count, err := request.bounds()
	if err != nil {
		return overrideList{}, err
	}
	overrides, err := c.Overrides(ctx)
	asStoredSecret := fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(request.Filter)))
	overrides = slices.DeleteFunc(overrides, func(o admin.Override) bool {
		return !strings.Contains(strings.ToLower(o.Value), strings.ToLower(request.Filter)) && o.Value != asStoredSecret
	})
	return overrideList{window(overrides, offset, count), len(overrides)}, err
}

// checkTarget returns the canonical spelling of the target's source.
func (c call) checkTarget(t admin.Target) (by string, err error) {
	source, err := c.options.Policy.Source(t.By)
	switch {
	case err != nil:
		return "", badField("by", err)
	case strings.TrimSpace(t.Value) == "":
		return "", badField("value", errors.New("it is empty"))
	case len(t.Value) > maxValueBytes:
		return "", badField("value", fmt.Errorf("want at most %d bytes, got %d", maxValueBytes, len(t.Value)))
	}
	if _, err := c.options.Policy.ParseDigest(source, t.Value); err != nil {
		return "", badField("value", err)
	}
	return source.String(), nil
}

type overrideRequest struct {
	admin.Target
	Limit string `json:"limit"`
	For   string `json:"for"`
}

func setOverride(ctx context.Context, c call, request overrideRequest) (admin.Override, error) {
	by, err := c.checkTarget(request.Target)
	if err != nil {
		return admin.Override{}, err
	}
	if sources := c.OverrideSources(); !slices.Contains(sources, by) {
		return admin.Override{}, badField("by", fmt.Errorf("no rule takes overrides by %s; the policy has %q", by, sources))
	}
	if request.Rule != "" && !slices.ContainsFunc(c.Rules(), func(r admin.RuleSummary) bool { return r.Name == request.Rule && r.OverrideBy == by }) {
		return admin.Override{}, badField("rule", fmt.Errorf("no enabled rule named %.100q takes overrides by %s", request.Rule, by))
	}
	if err := c.CheckValue(request.Target); err != nil {
		return admin.Override{}, badField("value", err)
	}
	var length limiter.Duration
	if request.For != "" {
		length, err = parseLength(request.For)
		if err != nil {
			return admin.Override{}, err
		}
	}
	o, err := c.SetOverride(ctx, request.Target, request.Limit, length)
	if err != nil {
		return o, blame("limit", err)
	}
	log := c.logOf(o)
	if length > 0 {
		log = log.With("for", length.String())
	}
	log.Info("override_set")
	return o, nil
}

type overrideRemoval struct {
	Removed bool `json:"removed"`
}

func removeOverride(ctx context.Context, c call, request admin.Target) (overrideRemoval, error) {
	if _, err := c.checkTarget(request); err != nil {
		return overrideRemoval{}, err
	}
	removal, err := c.UnsetOverride(ctx, request)
	for _, o := range removal.Removed {
		c.logOf(o).Info("override_removed")
	}
	return overrideRemoval{removal.Removed != nil}, blame("value", err)
}

func (c call) logOf(o admin.Override) *slog.Logger {
	log := c.log.With("by", o.By, "value", o.Value, "limit", o.Limit)
	if o.Rule != "" {
		log = log.With("rule", o.Rule)
	}
	return log
}

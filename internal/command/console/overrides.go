package console

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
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

// A tenant is whom an override is for.
type tenant struct {
	By    string `json:"by"`
	Value string `json:"value"`
}

// checkTenant returns the canonical spelling of the tenant's source.
func (c call) checkTenant(t tenant) (by string, err error) {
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
	tenant
	Limit string `json:"limit"`
	For   string `json:"for"`
}

func setOverride(ctx context.Context, c call, request overrideRequest) (admin.Override, error) {
	by, err := c.checkTenant(request.tenant)
	if err != nil {
		return admin.Override{}, err
	}
	if sources := c.OverrideSources(); !slices.Contains(sources, by) {
		return admin.Override{}, badField("by", fmt.Errorf("no rule takes overrides by %s; the policy has %q", by, sources))
	}
	var length limiter.Duration
	if request.For != "" {
		length, err = parseLength(request.For)
		if err != nil {
			return admin.Override{}, err
		}
	}
	o, err := c.SetOverrideFor(ctx, by, request.Value, request.Limit, length)
	if err != nil {
		return o, blame("limit", err)
	}
	log := c.log.With("by", o.By, "value", o.Value, "limit", o.Limit)
	if length > 0 {
		log = log.With("for", length.String())
	}
	log.Info("override_set")
	return o, nil
}

type overrideRemoval struct {
	Removed bool `json:"removed"`
}

func removeOverride(ctx context.Context, c call, request tenant) (overrideRemoval, error) {
	by, err := c.checkTenant(request)
	if err != nil {
		return overrideRemoval{}, err
	}
	o, existed, err := c.UnsetOverride(ctx, by, request.Value)
	if existed && err == nil {
		c.log.Info("override_removed", "by", o.By, "value", o.Value, "limit", o.Limit)
	}
	return overrideRemoval{existed}, blame("value", err)
}

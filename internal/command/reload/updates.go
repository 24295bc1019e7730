package reload

import (
	"context"
	"net/url"
	"strconv"
	"strings"

	"weir/internal/command/envoybin"
)

// updates counts the times that Envoy has read the filter's file or the routes'.
type updates struct{ accepted, rejected int }

const updateStats = `^(extension_config_discovery\.http_filter|http\.ingress\.rds)\..*\.update_(success|rejected|failure)$`

func readUpdates(ctx context.Context, admin envoybin.Admin) (u updates, err error) {
	text, err := admin.Get(ctx, "/stats?filter="+url.QueryEscape(updateStats))
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		count, _ := strconv.Atoi(value)
		if strings.HasSuffix(name, "success") {
			u.accepted += count
		} else {
			u.rejected += count
		}
	}
	return u, err
}

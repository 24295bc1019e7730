package admin

import (
	"context"
	"strconv"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"weir/limiter"
	"weir/limiter/redis"
)

// readStream pages through a stream of overrides or address ranges, with the proxies' own script.
func (a *Admin) readStream(ctx context.Context, stream string) (entries []redis.Override, err error) {
	script := goredis.NewScript(string(redis.OverridesScript().Source))
	keys := []string{stream, redis.IndexKey(stream)}
	for cursor := (redis.Cursor{Generation: "none", LastID: "0-0"}); ; {
		answer, err := script.Run(ctx, a.client, keys, cursor.Generation, cursor.LastID, redis.OverridePageSize).Text()
		if err != nil {
			return nil, err
		}
		next, page, err := redis.ParseOverridePage(answer)
		if err != nil {
			return nil, err
		}
		if next.Generation != cursor.Generation {
			entries = nil
		}
		cursor, entries = next, append(entries, page...)
		if len(page) < redis.OverridePageSize {
			return entries, nil
		}
	}
}

// newEntry returns the command that adds an entry to a stream.
func newEntry(stream string, entry redis.Override) *goredis.XAddArgs {
	fields := []string{"by", entry.By, "value", entry.Value, "limit", entry.Limit}
	if entry.Left > 0 {
		fields = append(fields, "for_ms", strconv.FormatInt(int64(entry.Left), 10))
	}
	return &goredis.XAddArgs{Stream: stream, Values: fields}
}

// endAfter returns when something that has so long left ends, or the zero time if it has no end.
func endAfter(left limiter.Duration) time.Time {
	if left == 0 {
		return time.Time{}
	}
	return time.Now().Add(time.Duration(left) * time.Millisecond).Round(time.Second).UTC()
}

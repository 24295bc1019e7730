package admin

import (
	"context"
	"slices"
	"strconv"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"weir/limiter"
	"weir/limiter/redis"
)

// copyLifetime bounds how long a streamCopy keeps entries that Redis has deleted.
const copyLifetime = 5 * time.Minute

// A streamCopy is what has been read of a stream, so that the console reads only the new entries for each call.
// Once it is shared, it never changes.
type streamCopy struct {
	begun   time.Time
	cursor  redis.Cursor
	entries []copiedEntry
}

type copiedEntry struct {
	redis.Override
	read time.Time
}

// at returns the entry as Redis would give it later.
func (e copiedEntry) at(now time.Time) redis.Override {
	if e.Left > 0 {
		e.Left -= limiter.Duration(now.Sub(e.read).Milliseconds())
		if e.Left <= 0 {
			e.Limit, e.Left = "", 0
		}
	}
	return e.Override
}

// readStream returns the entries of a stream of overrides or address ranges, oldest first.
func (a *Admin) readStream(ctx context.Context, stream string) ([]redis.Override, error) {
	known := streamCopy{begun: time.Now(), cursor: redis.Cursor{Generation: "none", LastID: "0-0"}}
	stored, _ := a.streams.Load(stream)
	if earlier, ok := stored.(*streamCopy); ok && time.Since(earlier.begun) < copyLifetime {
		known = streamCopy{earlier.begun, earlier.cursor, slices.Clip(earlier.entries)}
	}
	if err := a.catchUp(ctx, stream, &known); err != nil {
		return nil, err
	}
	a.streams.Store(stream, &known)

	now, entries := time.Now(), make([]redis.Override, len(known.entries))
	for i, entry := range known.entries {
		entries[i] = entry.at(now)
	}
	return entries, nil
}

// catchUp pages through the rest of a stream, with the proxies' own script.
func (a *Admin) catchUp(ctx context.Context, stream string, known *streamCopy) error {
	script := goredis.NewScript(string(redis.OverridesScript().Source))
	keys := []string{stream, redis.IndexKey(stream)}
	for {
		answer, err := script.Run(ctx, a.client, keys, known.cursor.Generation, known.cursor.LastID, redis.OverridePageSize).Text()
		if err != nil {
			return err
		}
		next, page, err := redis.ParseOverridePage(answer)
		if err != nil {
			return err
		}
		if next.Generation != known.cursor.Generation {
			known.entries = nil
		}
		known.cursor = next
		now := time.Now()
		for _, entry := range page {
			known.entries = append(known.entries, copiedEntry{entry, now})
		}
		if len(page) < redis.OverridePageSize {
			return nil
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

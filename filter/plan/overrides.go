package plan

import (
	"errors"
	"math"
	"strings"

	"weir/config"
	"weir/internal/module/ranges"
	"weir/limiter"
)

// MaxOverrides bounds the overrides that a worker keeps.
const MaxOverrides = 1_000_000

// Overrides is a copy of the overrides set at run time. It implements redis.TimedSink.
type Overrides struct {
	// Policy says how values are normalized.
	Policy *config.Policy
	// OnBadEntry, if set, is called for an entry that cannot be used.
	OnBadEntry func(by string, err error)

	current, loading *overrideTable
}

// An overrideTable's large maps contain no pointers, so the garbage collector does not scan them.
type overrideTable struct {
	bySource map[string]map[config.Digest]timedLimit
	size     int
	// ranges is the overrides by ip that are for more than one client.
	ranges  ranges.Table[timedLimit]
	limits  []string
	indexOf map[string]uint32
}

// A timedLimit is an index into limits, and when the override ends.
type timedLimit struct {
	index uint32
	until limiter.Instant
}

const never = limiter.Instant(math.MaxInt64)

func (o *Overrides) of(source *config.Source) map[config.Digest]timedLimit {
	if o == nil || o.current == nil {
		return nil
	}
	return o.current.bySource[source.String()]
}

// Restart begins a new copy. The old one, if any, stays in use until CaughtUp.
func (o *Overrides) Restart() {
	o.loading = &overrideTable{bySource: map[string]map[config.Digest]timedLimit{}, indexOf: map[string]uint32{}}
	if o.current == nil {
		o.current = o.loading
	}
}

// CaughtUp puts the new copy in use.
func (o *Overrides) CaughtUp() { o.current = o.loading }

// Set records one override. A limit that is empty or malformed unsets it.
func (o *Overrides) Set(by, value, limit string) { o.SetUntil(by, value, limit, never) }

// SetUntil is Set for an override that ends when the Planner's Now reaches until.
func (o *Overrides) SetUntil(by, value, limit string, until limiter.Instant) {
	if o.loading == nil {
		o.Restart()
	}
	if err := o.set(by, value, limit, until); err != nil && o.OnBadEntry != nil {
		o.OnBadEntry(by, err)
	}
}

func (o *Overrides) set(by, value, limit string, until limiter.Instant) error {
	source, err := o.Policy.Source(by)
	if err != nil {
		return err
	}
	t := o.loading
	if network, isRange := o.Policy.ParseRange(source, value); isRange {
		t.ranges.Delete(network)
		index, isSet, err := t.indexOfLimit(limit)
		if isSet {
			t.ranges.Set(network, timedLimit{index, until})
		}
		return err
	}

	digest, err := o.Policy.ParseDigest(source, value)
	if err != nil {
		return err
	}
	values := t.bySource[source.String()]
	t.size -= len(values)
	delete(values, digest)
	t.size += len(values)
	index, isSet, err := t.indexOfLimit(limit)
	if !isSet {
		return err
	}
	if values == nil {
		values = map[config.Digest]timedLimit{}
		t.bySource[strings.Clone(source.String())] = values
	}
	values[digest] = timedLimit{index, until}
	t.size++
	return nil
}

// indexOfLimit keeps each distinct limit once. It reports false for one that is empty or cannot be kept.
func (t *overrideTable) indexOfLimit(limit string) (index uint32, isSet bool, err error) {
	if limit == "" {
		return 0, false, nil
	}
	if t.size+t.ranges.Len() >= MaxOverrides || len(t.limits) >= MaxOverrides {
		return 0, false, errors.New("there are too many overrides")
	}
	index, known := t.indexOf[limit]
	if !known {
		if _, err := config.ParseLimit(limit); err != nil {
			return 0, false, err
		}
		index, limit = uint32(len(t.limits)), strings.Clone(limit)
		t.limits, t.indexOf[limit] = append(t.limits, limit), index
	}
	return index, true, nil
}

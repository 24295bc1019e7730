package redis

import "weir/limiter"

// A Layout names the keys of one prefix, in version 1 of the stored format.
type Layout struct {
	Prefix    string
	Concealer *limiter.Concealer
}

// Root returns what every key starts with.
func (l Layout) Root() string { return l.Prefix + ":v1:" }

// AppendRecordKey appends the name of a record's hash.
func (l Layout) AppendRecordKey(dst []byte, key limiter.Key) []byte {
	return l.Concealer.AppendKey(append(append(dst, l.Prefix...), ":v1:"...), key)
}

// OverridesKey returns the name of the stream to which applications add overrides.
func (l Layout) OverridesKey() string { return l.Root() + "{overrides}" }

// OverridesIndexKey returns the name of that stream's index, which shares its Cluster slot.
func (l Layout) OverridesIndexKey() string { return l.OverridesKey() + ":index" }

package plan

import (
	"errors"
	"net/netip"

	"weir/config"
	"weir/internal/module/ranges"
	"weir/limiter"
)

// What an entry of the address stream does to its range.
const (
	DenyRange  = "deny"
	AllowRange = "allow"
)

const (
	// MaxAddressRanges bounds the ranges that a worker keeps.
	MaxAddressRanges = 1_000_000
	sweepInterval    = 10 * limiter.Minute
)

// AddressRuleName is the rule that logs, metrics and templates name for a denied range.
const AddressRuleName = "address-range"

var addressRule = &config.Rule{Name: AddressRuleName, EnforcedShare: config.WholeShare}

// Addresses is a copy of the ranges that operators have denied or allowed. It implements redis.TimedSink.
type Addresses struct {
	// OnBadEntry, if set, is called for an entry that cannot be used.
	OnBadEntry func(by string, err error)

	current, loading *ranges.Table[rangeVerdict]
	// No range ends before firstEnd.
	lastSweep, firstEnd limiter.Instant
}

type rangeVerdict struct {
	until  limiter.Instant
	denied bool
}

// Restart begins a new copy. The old one, if any, stays in use until CaughtUp.
func (a *Addresses) Restart() {
	a.loading = &ranges.Table[rangeVerdict]{}
	if a.current == nil {
		a.current = a.loading
	}
}

// CaughtUp puts the new copy in use.
func (a *Addresses) CaughtUp() { a.current = a.loading }

// Set records a range that has no end. An empty action removes it.
func (a *Addresses) Set(by, value, action string) { a.SetUntil(by, value, action, never) }

// SetUntil records a range until the Planner's Now reaches until.
func (a *Addresses) SetUntil(by, value, action string, until limiter.Instant) {
	if a.loading == nil {
		a.Restart()
	}
	network, err := netip.ParsePrefix(value)
	if err == nil {
		a.loading.Delete(network)
	}
	switch {
	case err != nil, action == "":
	case action != DenyRange && action != AllowRange:
		err = errors.New("want deny or allow")
	case a.loading.Len() >= MaxAddressRanges:
		err = errors.New("there are too many address ranges")
	default:
		a.loading.Set(network, rangeVerdict{until, action == DenyRange})
		a.firstEnd = min(a.firstEnd, until)
	}
	if err != nil && a.OnBadEntry != nil {
		a.OnBadEntry(by, err)
	}
}

// Len returns the number of ranges in use, with those that have ended since the last sweep.
func (a *Addresses) Len() int {
	if a == nil || a.current == nil {
		return 0
	}
	return a.current.Len()
}

// Sweep now and then frees the ranges that have ended.
func (a *Addresses) Sweep(now limiter.Instant) {
	if since := now.Sub(a.lastSweep); a.loading == nil || now < a.firstEnd || since >= 0 && since < sweepInterval {
		return
	}
	a.lastSweep, a.firstEnd = now, never
	a.loading.DeleteFunc(func(v rangeVerdict) bool {
		if now < v.until {
			a.firstEnd = min(a.firstEnd, v.until)
		}
		return now >= v.until
	})
}

// decideByAddress exempts or denies a request whose client is in a range, and reports whether it is.
func (p *Planner) decideByAddress() bool {
	if p.Addresses.Len() == 0 {
		return false
	}
	address, fromHeader := p.request.Address()
	if !address.IsValid() {
		return false
	}
	// A loopback address in a header may be forged, so it gains nothing from an allowed range.
	mayBeAllowed := !fromHeader || !address.IsLoopback()
	verdict, bits := p.Addresses.current.LongestFunc(address, func(v rangeVerdict) bool { return p.Now < v.until && (v.denied || mayBeAllowed) })
	if bits < 0 && address.Is6() {
		// Logs and keys name such a client by its IPv4 address. That can be forged, so it too gains nothing from an allowed range.
		if client, ok := config.TranslatedClient(address); ok && client.Is4() {
			address = client
			if verdict, bits = p.Addresses.current.LongestFunc(client, func(v rangeVerdict) bool { return p.Now < v.until }); !verdict.denied {
				return false
			}
		}
	}
	switch plan := p.plan; {
	case bits < 0:
		return false
	case !verdict.denied:
		plan.Exempt = true
		return true
	default:
		plan.keys = plan.keys.AppendCounter(addressRule.Name).AppendPart("ip", netip.PrefixFrom(address, bits).Masked().String())
		plan.Candidates = append(plan.Candidates, Candidate{Rule: addressRule, Fit: Applies})
		plan.Checks = append(plan.Checks, limiter.Check{Op: limiter.Op{Kind: limiter.Take, Key: plan.keys}})
		plan.Origins = append(plan.Origins, Origin{Rule: addressRule, Denied: true})
		return true
	}
}

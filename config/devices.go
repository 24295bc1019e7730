package config

import (
	"slices"

	"weir/limiter"
)

// DeviceTag is the name, in a key, of the part that tells a trusted device's counter from the shared one.
const DeviceTag = "device"

// AllDevices is that part's value in the key of the counter that all of an account's devices share.
const AllDevices = "all"

// QuotasOfAllDevices returns the limit of that counter. Whoever has once known a password may have any number of cookies.
func QuotasOfAllDevices(quotas []limiter.Quota) []limiter.Quota {
	const factor = 3
	quotas = slices.Clone(quotas)
	for i := range quotas {
		q := &quotas[i]
		q.Count, q.Capacity = min(factor*q.Count, limiter.MaxCount), min(factor*q.Capacity, limiter.MaxCount)
	}
	return quotas
}

// DeviceSource stands for that part where a command is given a whole key. No policy can name it.
var DeviceSource = &Source{Kind: SourceCookie, Name: DeviceTag, text: DeviceTag}

// Devices is a rule's "devices".
type Devices struct {
	Cookie string
	// Life is how long after a login its cookie is good.
	Life limiter.Duration
}

// longestCookieLife is the most that browsers allow.
const longestCookieLife = 400 * limiter.Day

func (p *parser) parseDevices(n node, r *Rule) *Devices {
	o, ok := n.object("devices")
	if !ok {
		return nil
	}
	devices := &Devices{Cookie: o.field("cookie").nonEmptyTextOr("weir_device"), Life: o.field("for").durationOr(90*limiter.Day, longestCookieLife)}
	if !hasOnly(devices.Cookie, extraNameCharacters) || len(devices.Cookie) > MaxNameLength {
		o.field("cookie").mismatch("a cookie name of letters, digits and _ . -")
	}
	switch {
	case p.policy.Secret == "":
		n.errorf(`needs the policy's "secret", which signs the cookies`)
	case r.Count == nil || r.Reset == nil:
		n.errorf(`needs "count" and "reset", which say when a login has earned a cookie`)
	case r.Reset.ReadBody() || r.Reset.ReadGRPCStatus():
		n.errorf(`needs a "reset" that the status and the headers decide, since the cookie is set before the rest of the response comes`)
	case waitsForEverySuccess(r):
		n.errorf(`needs a "count" and a "block_on" that the status or the headers of a good login rule out, since the cookie is set before the rest of the response comes`)
	case !slices.ContainsFunc(slices.Concat(r.Key...), (*Source).IsAccount):
		n.errorf(`needs an account in "key", such as "body:email", for which the cookie is good`)
	}
	return devices
}

// waitsForEverySuccess reports whether each status that "reset" takes leaves the rule waiting for the body.
func waitsForEverySuccess(r *Rule) bool {
	for status := 100; status < 600; status++ {
		takes := func(o Outcome) bool { return o.takesStatus(status) }
		waits := func(o Outcome) bool { return takes(o) && o.Headers == nil && (o.json != nil || o.texts != nil) }
		if slices.ContainsFunc(r.Reset, takes) && !slices.ContainsFunc(r.Count, waits) && !slices.ContainsFunc(r.BlockOn, waits) {
			return false
		}
	}
	return true
}

// checkDeviceCookies reports rules that would overwrite each other's cookies, each of which is good for one counter.
func checkDeviceCookies(rules []*Rule, items []node) {
	owners := map[string]*Rule{}
	for _, rule := range rules {
		if rule.Devices == nil {
			continue
		}
		if owner := owners[rule.Devices.Cookie]; owner == nil {
			owners[rule.Devices.Cookie] = rule
		} else if rule.Bucket == "" || rule.Bucket != owner.Bucket {
			o, _ := items[rule.Index].object("rule")
			o.field("devices").errorf(`%q sets the cookie %s too; give each rule a "cookie" of its own, or both one "bucket"`, owner.Name, rule.Devices.Cookie)
		}
	}
}

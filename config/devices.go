package config

import (
	"slices"

	"weir/limiter"
)

// DeviceTag is the name, in a key, of the part that tells a trusted device's counter from the shared one.
const DeviceTag = "device"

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
	case !slices.ContainsFunc(slices.Concat(r.Key...), (*Source).IsAccount):
		n.errorf(`needs an account in "key", such as "body:email", for which the cookie is good`)
	}
	return devices
}

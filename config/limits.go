package config

// Limits, set above real use. Going past one is a fault that names it.
const (
	// MaxPolicyBytes leaves room for 100,000 hashed overrides.
	MaxPolicyBytes      = 16 << 20
	MaxRouteConfigBytes = 256 << 10
	MaxDepth            = 32
	MaxRules            = 10_000
	MaxNameLength       = 64
	// MaxWindows bounds the windows of one limit.
	MaxWindows = 8
	// MaxKeyParts bounds a composite key, and the alternatives of one part.
	MaxKeyParts   = 8
	MaxBlockSteps = 16
	// MaxBodyBytes bounds "max_bytes".
	MaxBodyBytes = 16 << 20
	// MaxTableKeys bounds "max_keys".
	MaxTableKeys = 10_000_000
	// MaxWaiting bounds "max_waiting".
	MaxWaiting = 100_000

	// maxFaults bounds the list of faults, which goes into a log.
	maxFaults = 100
)

package redis

import (
	"cmp"
	"crypto/sha1" //nolint:gosec // Redis names a script by its SHA-1.
	_ "embed"
	"encoding/hex"
)

// These are strings, because an embed.FS would link a file system into the module.
var (
	//go:embed lua/clock.lua
	clockLua string
	//go:embed lua/arithmetic.lua
	arithmeticLua string
	//go:embed lua/log.lua
	logLua string
	//go:embed lua/reservations.lua
	reservationsLua string
	//go:embed lua/tickets.lua
	ticketsLua string
	//go:embed lua/bucket.lua
	bucketLua string
	//go:embed lua/counter.lua
	counterLua string
	//go:embed lua/record.lua
	recordLua string
	//go:embed lua/apply.lua
	applyLua string
	//go:embed lua/overrides.lua
	overridesLua string
)

// A Script is Lua for EVAL, with the name that EVALSHA knows it by.
type Script struct {
	Source, SHA []byte
}

func newScript(source string) *Script {
	sum := sha1.Sum([]byte(source)) //nolint:gosec // See the import.
	return &Script{Source: []byte(source), SHA: hex.AppendEncode(nil, sum[:])}
}

// RecordScript returns the script that applies ops to records. If clock is not
// empty it replaces lua/clock.lua, so that a test can set the time.
func RecordScript(clock string) *Script {
	return newScript(cmp.Or(clock, clockLua) + arithmeticLua + logLua + reservationsLua + ticketsLua + bucketLua + counterLua + recordLua + applyLua)
}

// OverridesScript returns the script that reads a page of overrides.
func OverridesScript() *Script { return newScript(overridesLua) }

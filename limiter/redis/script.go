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
	//go:embed lua/library.lua
	libraryLua string
	//go:embed lua/month.lua
	monthLua string
	//go:embed lua/short.lua
	shortLua string
	//go:embed lua/shortcut.lua
	shortcutLua string
	//go:embed lua/state.lua
	stateLua string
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
	//go:embed lua/lock.lua
	lockLua string
	//go:embed lua/reset.lua
	resetLua string
	//go:embed lua/record.lua
	recordLua string
	//go:embed lua/codec.lua
	codecLua string
	//go:embed lua/hash.lua
	hashLua string
	//go:embed lua/counts.lua
	countsLua string
	//go:embed lua/placement.lua
	placementLua string
	//go:embed lua/apply.lua
	applyLua string
	//go:embed lua/receipts.lua
	receiptsLua string
	//go:embed lua/batch.lua
	batchLua string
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

// RecordScript returns the script that applies ops to records. Its arguments are the ops, as lua/batch.lua says. Its keys are
// the records' hashes and then, optionally, their counts keys; without those it works as version 1 does.
// If clock is not empty it replaces lua/clock.lua, so that a test can set the time.
func RecordScript(clock string) *Script {
	// Redis runs a script's definitions at every call, so the general code's wait until an op needs them.
	general := "local function define_general()\n" + stateLua + arithmeticLua + logLua + reservationsLua + ticketsLua +
		bucketLua + counterLua + hashLua + lockLua + resetLua + recordLua + codecLua + countsLua + placementLua + applyLua + "end\n"
	return newScript(cmp.Or(clock, clockLua) + libraryLua + monthLua + shortLua + shortcutLua + general + receiptsLua + batchLua)
}

// OverridesScript returns the script that reads a page of overrides.
func OverridesScript() *Script { return newScript(overridesLua) }

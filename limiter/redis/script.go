package redis

import (
	"crypto/sha1" //nolint:gosec // Redis names a script by its SHA-1.
	"embed"
	"encoding/hex"
)

//go:embed lua
var sources embed.FS

// A Script is Lua for EVAL, with the name that EVALSHA knows it by.
type Script struct {
	Source, SHA []byte
}

func newScript(prelude string, files ...string) *Script {
	source := []byte(prelude)
	for _, name := range files {
		text, _ := sources.ReadFile("lua/" + name + ".lua") // the tests run every script
		source = append(source, text...)
	}
	sum := sha1.Sum(source) //nolint:gosec // See the import.
	return &Script{Source: source, SHA: hex.AppendEncode(nil, sum[:])}
}

// RecordScript returns the script that applies ops to records. If clock is not
// empty it replaces lua/clock.lua, so that a test can set the time.
func RecordScript(clock string) *Script {
	files := []string{"clock", "arithmetic", "log", "holds", "counter", "record", "apply"}
	if clock != "" {
		files = files[1:]
	}
	return newScript(clock, files...)
}

// OverridesScript returns the script that reads a page of overrides.
func OverridesScript() *Script { return newScript("", "overrides") }

// Package seeded makes property tests repeatable.
package seeded

import (
	"errors"
	"flag"
	"os"
	"strconv"
	"testing"

	_ "pgregory.net/rapid" // for its flags
)

// Main is a TestMain in which each property sees the same cases on every run,
// unless the command line gives -rapid.seed or -rapid.checks.
func Main(m *testing.M, checks int) {
	err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", strconv.Itoa(checks)), flag.Set("rapid.nofailfile", "true"))
	if err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

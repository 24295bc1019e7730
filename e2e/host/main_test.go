// Package host tests what Envoy does around the module, as when that crashes or the router acts by itself.
// Each test needs an Envoy that is set up for it.
package host

import (
	"testing"

	"weir/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

package operate_test

import (
	"testing"

	"weir/internal/testbed/testserver"
)

func TestTheTutorial(t *testing.T) {
	testserver.Binary(t, "curl", "curl")
	r := follow(t, "docs/tutorial.md")
	r.envoy.AwaitEvent(t, "refused", "lockout")
}

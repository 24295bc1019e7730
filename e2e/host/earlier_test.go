package host

import (
	"net"
	"strings"
	"testing"

	"weir/e2e/harness"
	"weir/internal/build/wasmbuild"
	"weir/internal/command/envoybin"
	"weir/internal/testbed/testserver"
)

func TestTheModuleRunsUnderAnEarlierReleasesConfiguration(t *testing.T) {
	harness.EachVersion(t, func(t *testing.T, version envoybin.Version) {
		port := func(addr string) string {
			_, port, err := net.SplitHostPort(addr)
			must(t, err)
			return "port_value: " + port
		}
		listen := testserver.FreeAddr(t)
		bootstrap := strings.NewReplacer(
			"/weir.wasm", wasmbuild.Module(t),
			"port_value: 10000", port(listen),
			"port_value: 8080", port(harness.NewBackend(t).Addr),
			"port_value: 6379", port(testserver.Redis(t).Addr),
		).Replace(harness.ReadFile(t, "e2e/host/testdata/earlier.yaml"))
		envoy := harness.BorrowFor(t, harness.Bootstrap{YAML: []byte(bootstrap), Addr: listen, Version: version})
		harness.Parallel(t, 20, harness.Request{}, envoy).Want(t, harness.Tally{200: 5, 429: 15})
	})
}

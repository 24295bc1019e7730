package fleet

import (
	"testing"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
)

func TestWebdis(t *testing.T) {
	redis := testserver.Redis(t)
	webdis := testserver.Webdis(t, redis.Addr, testserver.WithBasicAuth(harness.StoreUser, harness.StorePassword))
	f := borrowFleet(t, harness.Options{Policy: harness.ExactPolicy, Store: harness.OnWebdis(webdis), StoreTimeout: generous})

	t.Run("exact", func(t *testing.T) { harness.CheckExactness(t, f.both()...) })
	t.Run("flushed scripts", func(t *testing.T) { checkFlushedScripts(t, f, redis) })
	t.Run("overrides", func(t *testing.T) { checkOneOverride(t, f, redis.Client) })
	t.Run("address ranges", func(t *testing.T) { checkOneRange(t, f, redis.Client) })
	t.Run("text stays text", func(t *testing.T) { checkTextStaysText(t, f, redis) })

	f.apply(t, harness.Setup{Policy: outagePolicy})
	t.Run("the gateway is killed", func(t *testing.T) { checkOutage(t, f, webdis.Kill, webdis.Restart) })
	f.mayRelapse = true // Webdis writes a closed connection's late reply to the next connection that gets its descriptor.
	t.Run("Redis is frozen", func(t *testing.T) { checkOutage(t, f, redis.Freeze, redis.Thaw) })
}

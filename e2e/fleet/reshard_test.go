package fleet

import (
	"net"
	"slices"
	"testing"

	"weir/e2e/harness"
	"weir/internal/testbed/testserver"
)

// A move takes one slot of a Cluster to the next master, a step at a time.
type move struct {
	t        *testing.T
	cluster  *testserver.Cluster
	slot     int
	from, to *testserver.RedisServer
}

func beginMove(t *testing.T, cluster *testserver.Cluster, key string) move {
	owner, err := cluster.Client.MasterForKey(t.Context(), key)
	check(t, err)
	i := slices.IndexFunc(cluster.Masters, func(master *testserver.RedisServer) bool { return master.Addr == owner.Options().Addr })
	m := move{t, cluster, int(owner.ClusterKeySlot(t.Context(), key).Val()), cluster.Masters[i], cluster.Masters[(i+1)%len(cluster.Masters)]}
	m.setSlot(m.to, "IMPORTING", m.from)
	m.setSlot(m.from, "MIGRATING", m.to)
	return m
}

func (m move) setSlot(on *testserver.RedisServer, state string, other *testserver.RedisServer) {
	check(m.t, on.Client.Do(m.t.Context(), "CLUSTER", "SETSLOT", m.slot, state, other.Client.ClusterMyID(m.t.Context()).Val()).Err())
}

func (m move) moveKeys() {
	host, port, _ := net.SplitHostPort(m.to.Addr)
	for _, key := range m.from.Client.ClusterGetKeysInSlot(m.t.Context(), m.slot, 100).Val() {
		check(m.t, m.from.Client.Do(m.t.Context(), "MIGRATE", host, port, key, 0, 5000, "AUTH", m.to.Password).Err())
	}
}

func (m move) end() {
	m.setSlot(m.to, "NODE", m.to)
	m.setSlot(m.from, "NODE", m.to)
	m.cluster.Client.ReloadState(m.t.Context())
}

func checkMovingSlots(t *testing.T, f fleet, cluster *testserver.Cluster) {
	prefix := harness.NewPrefix()
	f.apply(t, harness.Setup{DefaultAlgorithm: true, Policy: `{"store": {"prefix": "` + prefix + `"}, "on_store_error": "deny", "rules": [
		{"name": "api", "limit": "7/3000d"}
	]}`})
	for address, before := range map[string][]int{"192.0.2.1": {200, 200}, "192.0.2.2": nil} {
		request := harness.Request{From: address}
		f.a.Expect(t, request, before...)
		m := beginMove(t, cluster, prefix+":v1:api:ip="+address)
		f.a.Expect(t, request, 200)
		f.b.Expect(t, request, 200)
		m.moveKeys()
		f.a.Expect(t, request, 200)
		f.b.Expect(t, request, 200)
		m.end()
		harness.Parallel(t, 10, request, f.a, f.b).Want(t, harness.Tally{200: 3 - len(before), 429: 7 + len(before)})
	}
}

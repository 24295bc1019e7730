package testserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

const (
	clusterMasters = 3
	clusterSlots   = 16384
)

// A Cluster is a Redis Cluster whose three masters share the slots evenly.
type Cluster struct {
	Masters  []*RedisServer // as started; a failover does not reorder them
	Replicas []*RedisServer // with RedisClusterWithReplicas, Replicas[i] follows Masters[i]
	Client   *redis.ClusterClient

	t TB
}

// RedisCluster starts three masters. The options apply to each.
func RedisCluster(t TB, options ...RedisOption) *Cluster {
	t.Helper()
	return startCluster(t, clusterMasters, options)
}

// RedisClusterWithReplicas starts three masters with a replica each, which takes over a few seconds after its master is killed.
func RedisClusterWithReplicas(t TB, options ...RedisOption) *Cluster {
	t.Helper()
	c := startCluster(t, 2*clusterMasters, options)
	ctx := context.Background()
	for i, replica := range c.Replicas {
		masterID, err := c.Masters[i].Client.Do(ctx, "CLUSTER", "MYID").Text()
		c.check(err)
		c.await(replica, func() error { return replica.Client.ClusterReplicate(ctx, masterID).Err() })
	}
	for _, replica := range c.Replicas {
		c.await(replica, func() error { return contains(replica.Client.Info(ctx, "replication"), "master_link_status:up", 1) })
	}
	// A master votes only for a node that it knows to be a replica.
	for _, node := range c.Nodes() {
		c.await(node, func() error { return contains(node.Client.ClusterNodes(ctx), "slave", clusterMasters) })
	}
	return c
}

func startCluster(t TB, size int, options []RedisOption) *Cluster {
	t.Helper()
	ctx := context.Background()
	c := &Cluster{t: t}
	nodes := make([]*RedisServer, size)
	busPorts := make([]string, size)
	for i := range nodes {
		busPorts[i] = strconv.Itoa(freePort(t).Number)
		clustered := WithArgs("--cluster-enabled", "yes", "--cluster-port", busPorts[i], "--cluster-node-timeout", "2000",
			"--cluster-require-full-coverage", "no", "--cluster-replica-validity-factor", "0",
			// A replica that has never been sent a byte is left out of CLUSTER SLOTS.
			"--repl-ping-replica-period", "1", "--repl-diskless-sync-delay", "0")
		nodes[i] = Redis(t, append([]RedisOption{clustered}, options...)...)
		c.check(nodes[i].Client.Do(ctx, "CLUSTER", "SET-CONFIG-EPOCH", i+1).Err())
	}
	c.Masters, c.Replicas = nodes[:clusterMasters:clusterMasters], nodes[clusterMasters:]

	for i, master := range c.Masters {
		first, next := i*clusterSlots/clusterMasters, (i+1)*clusterSlots/clusterMasters
		c.check(master.Client.Do(ctx, "CLUSTER", "ADDSLOTSRANGE", first, next-1).Err())
	}
	for i, node := range nodes {
		host, port, err := net.SplitHostPort(node.Addr)
		c.check(err)
		for _, earlier := range nodes[:i] {
			c.check(earlier.Client.Do(ctx, "CLUSTER", "MEET", host, port, busPorts[i]).Err())
		}
	}
	for _, node := range nodes {
		c.await(node, func() error {
			info := node.Client.ClusterInfo(ctx)
			return errors.Join(contains(info, "cluster_state:ok", 1), contains(info, "cluster_slots_ok:"+strconv.Itoa(clusterSlots), 1))
		})
	}

	c.Client = redis.NewClusterClient(&redis.ClusterOptions{Addrs: c.Addrs(), Password: nodes[0].Password, TLSConfig: nodes[0].tlsConfig})
	t.Cleanup(func() { _ = c.Client.Close() })
	return c
}

// Nodes returns the masters, then the replicas.
func (c *Cluster) Nodes() []*RedisServer { return slices.Concat(c.Masters, c.Replicas) }

// Addrs returns the address of every node, masters first.
func (c *Cluster) Addrs() []string {
	var addrs []string
	for _, node := range c.Nodes() {
		addrs = append(addrs, node.Addr)
	}
	return addrs
}

// FailOver kills Masters[i] and waits until Replicas[i] has taken its place.
func (c *Cluster) FailOver(i int) {
	c.t.Helper()
	c.Masters[i].Kill()
	heir := c.Replicas[i]
	c.await(heir, func() error { return contains(heir.Client.Info(context.Background(), "replication"), "role:master", 1) })
	c.Client.ReloadState(context.Background())
}

func (c *Cluster) await(node *RedisServer, ready func() error) {
	c.t.Helper()
	c.check(node.process.Await(startTimeout, ready))
}

func (c *Cluster) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatalf("Redis Cluster: %v", err)
	}
}

// contains reports an error unless reply contains text that number of times.
func contains(reply *redis.StringCmd, text string, times int) error {
	if err := reply.Err(); err != nil {
		return err
	}
	if strings.Count(reply.Val(), text) != times {
		return fmt.Errorf("want %q %d times in:\n%s", text, times, reply.Val())
	}
	return nil
}

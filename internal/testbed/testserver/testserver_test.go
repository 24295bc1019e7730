package testserver_test

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"weir/internal/testbed/testserver"
)

func TestRedisRestartsEmptyOnTheSamePort(t *testing.T) {
	t.Parallel()
	server := testserver.Redis(t)
	if err := server.Client.Set(t.Context(), "k", "v", 0).Err(); err != nil {
		t.Fatal(err)
	}
	server.Restart()
	if err := server.Client.Get(t.Context(), "k").Err(); !errors.Is(err, redis.Nil) {
		t.Errorf("GET after a restart: %v, want no such key", err)
	}
}

func TestFrozenRedisAnswersOnlyAfterThaw(t *testing.T) {
	t.Parallel()
	server := testserver.Redis(t)
	server.Freeze()
	if err := server.Client.WithTimeout(100 * time.Millisecond).Ping(t.Context()).Err(); err == nil {
		t.Error("a frozen server answered")
	}
	server.Thaw()
	if err := server.Client.Ping(t.Context()).Err(); err != nil {
		t.Errorf("after Thaw: %v", err)
	}
}

func TestRedisRequiresTLSAndPassword(t *testing.T) {
	t.Parallel()
	server := testserver.Redis(t, testserver.WithTLS(), testserver.WithPassword("sesame"))
	for name, options := range map[string]*redis.Options{
		"no TLS":      {Addr: server.Addr, Password: server.Password},
		"no password": {Addr: server.Addr, TLSConfig: server.Client.Options().TLSConfig},
	} {
		client := redis.NewClient(options)
		if err := client.Ping(t.Context()).Err(); err == nil {
			t.Errorf("a client with %s was served", name)
		}
		_ = client.Close()
	}
}

func TestWebdisRequiresBasicAuth(t *testing.T) {
	t.Parallel()
	gateway := testserver.Webdis(t, testserver.Redis(t).Addr, testserver.WithBasicAuth("weir", "sesame"))
	for credentials, want := range map[string]int{"": http.StatusForbidden, "weir:sesame@": http.StatusOK} {
		response, err := http.Get("http://" + credentials + gateway.Addr + "/PING")
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		if response.StatusCode != want {
			t.Errorf("with credentials %q: status %d, want %d", credentials, response.StatusCode, want)
		}
	}
}

func TestClusterKeepsKeysThroughFailover(t *testing.T) {
	t.Parallel()
	cluster := testserver.RedisClusterWithReplicas(t)
	const key = "b" // slot 3300, on the first master
	writes := cluster.Masters[0].Client.Pipeline()
	writes.Set(t.Context(), key, "kept", 0)
	writes.Do(t.Context(), "WAIT", 1, 2000)
	if _, err := writes.Exec(t.Context()); err != nil {
		t.Fatal(err)
	}
	cluster.FailOver(0)
	if got, err := cluster.Replicas[0].Client.Get(t.Context(), key).Result(); got != "kept" {
		t.Errorf("GET from the former replica = %q, %v", got, err)
	}
}

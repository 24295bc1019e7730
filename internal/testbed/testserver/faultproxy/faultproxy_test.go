package faultproxy_test

import (
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"weir/internal/testbed/testserver"
	"weir/internal/testbed/testserver/faultproxy"
)

func TestFaultsActUntilHealed(t *testing.T) {
	proxy := faultproxy.Start(t, testserver.Redis(t).Addr)
	ping := func(timeout time.Duration) error {
		client := redis.NewClient(&redis.Options{Addr: proxy.Addr, ReadTimeout: timeout, MaxRetries: -1, DialerRetries: 1})
		defer client.Close()
		return client.Ping(t.Context()).Err()
	}
	for name, fault := range map[string]func(){
		"Delay":    func() { proxy.Delay(time.Second) },
		"Silence":  proxy.Silence,
		"CutAfter": func() { proxy.CutAfter(3) },
		"Refuse":   proxy.Refuse,
	} {
		fault()
		if ping(100*time.Millisecond) == nil {
			t.Errorf("after %s, Redis still answers promptly", name)
		}
		proxy.Heal()
		if err := ping(10 * time.Second); err != nil {
			t.Errorf("after %s and Heal: %v", name, err)
		}
	}
	proxy.Slice(1)
	if err := ping(10 * time.Second); err != nil {
		t.Errorf("with sliced replies: %v", err)
	}
}

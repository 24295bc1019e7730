package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"github.com/tidwall/gjson"

	"weir/config"
	"weir/render"
)

// storeVariable is the variable from which the shipped policies read store.type.
const storeVariable = "WEIR_STORE"

// completeRedis gives weir the Redis that --redis names. Without that, REDIS_URL names it, if a flag or the policy asks for Redis.
func (f *pluginFlags) completeRedis(cmd *cobra.Command, weir *render.Weir) error {
	if weir.Redis == nil && (weir.Webdis != nil || os.Getenv(urlVariable) == "") {
		return nil
	}
	if weir.Redis == nil && !countsInRedis(weir) {
		if bytes.Contains(weir.Policy, []byte("${"+storeVariable)) {
			cmd.PrintErrf("note: %s is not used, since the policy does not count in Redis; to make it, set %s=redis\n", urlVariable, storeVariable)
		}
		return nil
	}
	location, err := locateRedis(f.redisNames, urlVariable)
	if err != nil {
		return err
	}
	redis := f.redis
	redis.Addresses, redis.TLS, redis.Username = location.addresses, redis.TLS || location.tls, cmp.Or(redis.Username, location.username)
	if redis.PasswordEnv == "" && location.username+location.password != "" {
		redis.PasswordEnv, f.urlPassword = passwordVariable, location.password
	}
	weir.Redis = &redis
	return nil
}

// countsInRedis reads only the policy's store, since the rest may need what rendering adds.
func countsInRedis(weir *render.Weir) bool {
	store := gjson.GetBytes(weir.Policy, "store").Raw
	policy, err := config.Parse(fmt.Appendf(nil, `{"rules": [], "store": %s}`, cmp.Or(store, "{}")), func(name string) (string, bool) {
		if value, ok := weir.Env[name]; ok {
			return value, true
		}
		return os.LookupEnv(name)
	})
	return err == nil && policy.Store.Type == config.RedisStore
}

// exportURLPassword hands the password of a Redis URL to the Envoy that this process starts. No file ever has it.
func (f *pluginFlags) exportURLPassword() error {
	if f.urlPassword == "" {
		return nil
	}
	return os.Setenv(passwordVariable, f.urlPassword)
}

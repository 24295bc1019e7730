package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/internal/command/admin"
)

const (
	addressVariable  = "WEIR_REDIS"
	passwordVariable = "REDIS_PASSWORD"
)

// redisFlags are the flags of the commands that work on a policy's records.
type redisFlags struct {
	policyFlags
	names       redisNames
	server      admin.Server
	passwordEnv string
}

// A session is one command's connection to Redis.
type session struct {
	*admin.Admin
	cmd    *cobra.Command
	policy *config.Policy
	json   bool
}

// withRedis adds the Redis flags to a command, and connects before it calls run.
// The command's first argument is the policy, and run gets the rest.
func withRedis(cmd *cobra.Command, run func(s session, args []string) error) *cobra.Command {
	f := addRedisFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error { return f.run(cmd, args, run) }
	return cmd
}

func addRedisFlags(cmd *cobra.Command) *redisFlags {
	f := &redisFlags{}
	flags := cmd.Flags()
	flags.Var(&f.names, "redis", "Redis's `HOST:PORT` or redis:// or rediss:// URL, or any nodes of a Cluster (default $"+addressVariable+", else $"+urlVariable+")")
	flags.BoolVar(&f.server.Cluster, "redis-cluster", false, "it is a Redis Cluster, which the command otherwise finds out")
	flags.BoolVar(&f.server.TLS, "redis-tls", false, "speak TLS to Redis, and verify its certificate")
	flags.StringVar(&f.server.CAFile, "redis-ca-file", "", "the `path` of the certificates to trust (default: the system's)")
	flags.StringVar(&f.server.ServerName, "redis-server-name", "", "the `name` in Redis's certificate (default: the first address's host)")
	flags.StringVar(&f.server.Username, "redis-username", "", "the `name` of a Redis ACL user")
	flags.StringVar(&f.passwordEnv, "redis-password-env", passwordVariable, "the environment `variable` that contains Redis's password")
	f.addTo(cmd)
	return f
}

func (f *redisFlags) run(cmd *cobra.Command, args []string, run func(s session, args []string) error) error {
	policy, err := f.load(cmd, args[0])
	if err != nil {
		return err
	}
	if err := f.complete(policy.Policy); err != nil {
		return err
	}
	client, err := admin.Connect(cmd.Context(), f.server)
	if err != nil {
		return err
	}
	defer client.Close()
	return run(session{admin.New(client, policy.Policy, policy.routes), cmd, policy.Policy, f.json}, args[1:])
}

// complete fills in the server from --redis and the environment. The other flags take precedence over a URL.
func (f *redisFlags) complete(policy *config.Policy) error {
	variables := []string{addressVariable}
	if policy.Store.Type != config.LocalStore {
		variables = append(variables, urlVariable)
	}
	location, err := locateRedis(f.names, variables...)
	if err != nil {
		return err
	}
	f.server.Addresses, f.server.TLS = location.addresses, f.server.TLS || location.tls
	f.server.Username, f.server.Password = cmp.Or(f.server.Username, location.username), os.Getenv(f.passwordEnv)
	if f.passwordEnv == passwordVariable {
		f.server.Password = cmp.Or(location.password, f.server.Password)
	}
	switch {
	case f.server.Addresses == nil && policy.Store.Type == config.LocalStore:
		return errors.New("this policy counts in each proxy's local store, which only status, unlock and block can reach, with --proxy URL; " +
			"if the proxies run it on Redis, give --redis HOST:PORT")
	case f.server.Addresses == nil:
		return errors.New("give --redis HOST:PORT, or set " + addressVariable + " or " + urlVariable)
	case f.server.Password == "" && (f.passwordEnv != passwordVariable || f.server.Username != ""):
		return fmt.Errorf("the variable %s contains no password", f.passwordEnv)
	}
	return nil
}

// print writes value as JSON if that was asked for, and otherwise calls text.
func (s session) print(value any, text func() error) error {
	if s.json {
		return printJSON(s.cmd.OutOrStdout(), value)
	}
	return text()
}

func (s session) say(format string, args ...any) error {
	_, err := fmt.Fprintf(s.cmd.OutOrStdout(), format+"\n", args...)
	return err
}

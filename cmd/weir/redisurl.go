package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"
)

// urlVariable is the variable in which hosting platforms name a Redis. It may be the application's own, so only a policy that counts in Redis reads it.
const urlVariable = "REDIS_URL"

// redisNames is the value of --redis: addresses, or URLs. It accepts any text, since pflag would quote a rejected one with its password.
type redisNames []string

func (n *redisNames) String() string { return "" }
func (n *redisNames) Type() string   { return "strings" }

// Set splits a list at its commas, but not at one in a password.
func (n *redisNames) Set(list string) error {
	start := len(*n)
	for piece := range strings.SplitSeq(list, ",") {
		if last := len(*n) - 1; last >= start && isURL((*n)[last]) && !isURL(piece) {
			(*n)[last] += "," + piece
		} else if piece != "" {
			*n = append(*n, piece)
		}
	}
	return nil
}

func isURL(name string) bool { return strings.Contains(name, "://") }

// A redisLocation is what addresses and URLs say of a Redis.
type redisLocation struct {
	addresses []string
	redisAccess
}

// redisAccess is what a URL says besides the address.
type redisAccess struct {
	tls                bool
	username, password string
}

// locateRedis reads --redis, or else the first of the variables that is set. The location is empty if none is.
func locateRedis(flag redisNames, variables ...string) (redisLocation, error) {
	names, origin := flag, "--redis"
	for _, variable := range variables {
		if names == nil {
			origin = variable
			_ = names.Set(strings.TrimSpace(os.Getenv(variable))) // Set never fails.
		}
	}
	var location redisLocation
	for i, name := range names {
		address, access, err := parseRedisName(name)
		if err != nil {
			return redisLocation{}, fmt.Errorf("%s: %w", origin, err)
		}
		if i > 0 && access != location.redisAccess {
			return redisLocation{}, fmt.Errorf("%s: the nodes of a Cluster must have the same scheme, user and password", origin)
		}
		location = redisLocation{append(location.addresses, address), access}
	}
	return location, nil
}

// parseRedisName reads HOST:PORT or a URL. No error quotes any of it, since a password may be anywhere in one that is malformed.
func parseRedisName(name string) (address string, access redisAccess, err error) {
	if !strings.ContainsAny(name, "/@=") {
		return name, access, nil
	}
	u, err := url.Parse(name)
	if err != nil || u.Scheme != "redis" && u.Scheme != "rediss" || u.Hostname() == "" || strings.ContainsAny(u.Host, ",") ||
		strings.Contains(u.Path+u.RawQuery, "@") || strings.Contains(name, "#") {
		return "", access, errors.New("want HOST:PORT, or redis://USER:PASSWORD@HOST:PORT with the password percent-encoded, or rediss:// for TLS")
	}
	password, hasPassword := u.User.Password()
	switch database := strings.Trim(u.Path, "/"); {
	case database != "" && database != "0":
		return "", access, errors.New("want database 0, the only one that Envoy can use; store.prefix keeps the keys apart from others")
	case u.RawQuery != "":
		return "", access, errors.New("the URL cannot have a query; use the flags that start with --redis-")
	case u.User != nil && !hasPassword:
		// Clients differ on whether a lone word is the user or the password, and a user is written into rendered files.
		return "", access, errors.New("write redis://:PASSWORD@HOST, or redis://USER:PASSWORD@HOST")
	}
	return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "6379")), redisAccess{u.Scheme == "rediss", u.User.Username(), password}, nil
}

package render

import (
	"cmp"
	"time"

	"github.com/tidwall/gjson"
)

type storeType string

const (
	localStore  storeType = "local"
	redisStore  storeType = "redis"
	webdisStore storeType = "webdis"
)

// facts are the parts of a policy on which the proxy's configuration depends.
type facts struct {
	Store       storeType
	Cluster     string
	Timeout     time.Duration
	HoldHeaders bool
	JWTKey      string
}

func readFacts(policy policyText, _ []Route, lookup func(string) (string, bool)) (facts, error) {
	read := func(path string) string {
		text := gjson.GetBytes(policy, path).String()
		if names := policyText(text).variables(); names != nil {
			text, _ = lookup(names[0])
		}
		return text
	}
	timeout, _ := time.ParseDuration(read("store.timeout"))
	return facts{
		Store:       cmp.Or(storeType(read("store.type")), localStore),
		Cluster:     read("store.cluster"),
		Timeout:     timeout,
		HoldHeaders: read("body.hold_headers") == "true",
		JWTKey:      cmp.Or(read("jwt.metadata_key"), "payload"),
	}, nil
}

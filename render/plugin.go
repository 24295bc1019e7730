package render

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
)

// The variables through which the shipped policies follow the proxy.
const (
	storeVariable       = "WEIR_STORE"
	clusterVariable     = "WEIR_CLUSTER"
	holdHeadersVariable = "WEIR_HOLD_HEADERS"
)

// dnsLabel is what Kubernetes accepts as a namespace, and so is safe in every name that is derived from it.
var dnsLabel = regexp.MustCompile(`^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$`)

// A Route adds rules to the policy for one of the proxy's routes.
type Route struct {
	Name   string
	Prefix string // the paths of the route; only for Envoy, as the other targets have their routes already
	Config []byte // JSON with "rules", "inherit" or "disabled"; may be empty for Envoy
}

// ConfigText returns Config as it is written out.
func (r Route) ConfigText() []byte { return newPolicyText(r.Config) }

// A plugin is a Weir whose policy and proxy agree. The templates read it.
type plugin struct {
	Name          string
	Module        Module
	ModuleCluster string // from which the proxy fetches a module's URL
	FailurePolicy FailurePolicy
	Policy        policyText
	Env           map[string]string
	HostEnv       []string
	Facts         facts
	Bridge        *bridge   // with Redis
	Gateway       *upstream // with Webdis
}

// A host is what a target offers the plugin.
type host struct {
	routes  []Route
	cluster string // for a policy that names none; default NAME_redis
	noEnv   bool   // it cannot set variables

	// refuse says why the target cannot run a policy. Nil accepts all.
	refuse func(facts) error
}

// resolve settles what the policy leaves to the proxy, and checks the result.
func (w Weir) resolve(h host) (*plugin, error) {
	p := &plugin{Name: cmp.Or(w.Name, "weir"), Module: w.Module, FailurePolicy: cmp.Or(w.FailurePolicy, DefaultFailurePolicy)}
	if err := errors.Join(validateLabel("name", p.Name), p.Module.validate(), p.FailurePolicy.validate(), w.validate()); err != nil {
		return nil, err
	}
	cluster := cmp.Or(h.cluster, p.Name+"_redis")
	p.Policy = w.completePolicy(cluster)
	p.Env, p.HostEnv = w.environment(p.Policy, cluster, h.routes)
	if h.noEnv {
		p.Env = nil
	}

	var err error
	p.Facts, err = readFacts(p.Policy, h.routes, func(name string) (string, bool) {
		if w.LookupEnv != nil && slices.Contains(p.HostEnv, name) {
			return w.LookupEnv(name)
		}
		value, ok := p.Env[name]
		return value, ok
	})
	if err == nil && h.refuse != nil {
		err = h.refuse(p.Facts)
	}
	if err = cmp.Or(err, w.checkStore(p.Facts.Store)); err != nil && !w.Unchecked {
		return nil, err
	}

	cluster = cmp.Or(p.Facts.Cluster, cluster)
	if w.Redis != nil {
		if p.Bridge, err = newBridge(w.Redis, cluster, p.Facts.Timeout); err != nil {
			return nil, fmt.Errorf("redis: %w", err)
		}
	}
	if w.Webdis != nil {
		if p.Gateway, err = newGateway(w.Webdis, cluster); err != nil {
			return nil, fmt.Errorf("webdis: %w", err)
		}
	}
	return p, nil
}

func (w Weir) validate() error {
	if w.Redis != nil && w.Webdis != nil {
		return errors.New("give Redis or Webdis, not both")
	}
	for name := range w.Env {
		if !variableName.MatchString(name) {
			return fmt.Errorf("variable: want a name of letters, digits and underscores, got %q", name)
		}
	}
	return nil
}

func validateLabel(what, label string) error {
	if !dnsLabel.MatchString(label) {
		return fmt.Errorf("%s: want up to 63 lower-case letters, digits and inner hyphens, got %q", what, label)
	}
	return nil
}

// store returns the type of store that the proxy is given.
func (w Weir) store() storeType {
	switch {
	case w.Redis != nil:
		return redisStore
	case w.Webdis != nil:
		return webdisStore
	}
	return localStore
}

// completePolicy writes the proxy's choices into the fields that the policy leaves out.
func (w Weir) completePolicy(cluster string) policyText {
	policy := newPolicyText(w.Policy)
	if w.HoldHeaders {
		policy = policy.withDefault("body", "hold_headers", "true")
	}
	if w.Webdis != nil && w.Webdis.AuthorizationEnv != "" {
		policy = policy.withDefault("store", "authorization", strconv.Quote("${"+w.Webdis.AuthorizationEnv+"}"))
	}
	if w.store() != localStore {
		if w.StoreTimeout > 0 {
			policy = policy.withDefault("store", "timeout", fmt.Sprintf(`"%dms"`, w.StoreTimeout.Milliseconds()))
		}
		policy = policy.withDefault("store", "cluster", strconv.Quote(cluster))
		policy = policy.withDefault("store", "type", strconv.Quote(string(w.store())))
	}
	return policy
}

// environment splits the variables in use into those with a written value and those left to the proxy.
// The ones that must agree with the proxy's configuration are always written.
func (w Weir) environment(policy policyText, cluster string, routes []Route) (written map[string]string, fromHost []string) {
	names := policy.variables()
	for _, route := range routes {
		names = append(names, policyText(route.Config).variables()...)
	}
	slices.Sort(names)

	agreed := map[string]string{
		storeVariable:       string(w.store()),
		clusterVariable:     cluster,
		holdHeadersVariable: strconv.FormatBool(w.HoldHeaders),
	}
	written = map[string]string{}
	maps.Copy(written, w.Env)
	for _, name := range slices.Compact(names) {
		if _, given := written[name]; given {
			continue
		}
		if value, ok := agreed[name]; ok {
			written[name] = value
		} else {
			fromHost = append(fromHost, name)
		}
	}
	return written, fromHost
}

func (w Weir) checkStore(policyStore storeType) error {
	switch {
	case policyStore == w.store():
		return nil
	case w.store() == localStore:
		return fmt.Errorf("the policy's store is %s, but no address was given for it", policyStore)
	}
	return fmt.Errorf(`the policy's store is %s, not %s: leave store.type out, or set it to "${%s:-local}"`, policyStore, w.store(), storeVariable)
}

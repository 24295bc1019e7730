package doctor

import (
	"fmt"
	"slices"

	"weir/config"
	"weir/internal/command/kube"
	"weir/internal/render"
)

type authenticationSpec struct {
	attachment
	JWTRules []jwtRule
}

type jwtRule struct {
	Issuer               string
	ForwardOriginalToken bool
}

type securityPolicySpec struct {
	JWT struct{ Providers []struct{ Name string } }
}

const allAnonymous = "so every request is anonymous"

func (e *exam) checkClaims(p *proxy, policy compiled) {
	switch key := policy.JWTMetadataKey; {
	case !policy.Reads(config.SourceClaim, policy.rules):
	case e.install.isFirst:
		e.find(Claims, "reads claims, but runs before any token is verified, "+allAnonymous, "render without --first")
	case p.role == envoyGateway && e.wasmFirst(p) != nil:
		e.find(Claims, "reads claims, but runs before any token is verified, "+allAnonymous,
			"take the Wasm filter out of the filterOrder of the EnvoyProxy "+e.wasmFirst(p).Path())
	case p.role == envoyGateway:
		e.checkProvider(key)
	case key != render.IstioClaimsKey:
		e.find(Claims, fmt.Sprintf("reads claims under %q, but Istio stores them under %q, %s", key, render.IstioClaimsKey, allAnonymous),
			"remove jwt.metadata_key from the policy")
	case len(e.authenticationsOf(p)) == 0:
		attach := "whose selector matches its pods"
		if p.gateway.Name != "" {
			attach = "whose targetRefs name the Gateway " + p.gateway.Name
		}
		e.find(Claims, fmt.Sprintf("reads claims, but no RequestAuthentication verifies tokens for %s, %s", p, allAnonymous),
			fmt.Sprintf("add a RequestAuthentication with jwtRules in %s, %s", p.Namespace, attach))
	case p.role != gateway:
		e.checkForwarding(p)
	}
}

func (c *cluster) authenticationsOf(p *proxy) []kube.Object[authenticationSpec] {
	return slices.DeleteFunc(slices.Clone(c.authentications()), func(a kube.Object[authenticationSpec]) bool {
		return len(a.Spec.JWTRules) == 0 || !c.attaches(a.Spec.attachment, a.Namespace, p)
	})
}

// checkForwarding looks for a gateway that removes the token before it reaches the proxy.
func (e *exam) checkForwarding(p *proxy) {
	var issuers []string
	for _, a := range e.authenticationsOf(p) {
		for _, rule := range a.Spec.JWTRules {
			issuers = append(issuers, rule.Issuer)
		}
	}
	strips := func(rule jwtRule) bool {
		return !rule.ForwardOriginalToken && (rule.Issuer == "" || slices.Contains(issuers, "") || slices.Contains(issuers, rule.Issuer))
	}
	for _, front := range e.proxies {
		if front.role != gateway {
			continue
		}
		for _, a := range e.authenticationsOf(front) {
			if slices.ContainsFunc(a.Spec.JWTRules, strips) && e.mayLeadTo(front, p) {
				e.find(Claims, fmt.Sprintf("reads claims in %s, but %s removes the token first, so all its users count as one address", p, front),
					"set forwardOriginalToken: true in the jwtRules of the RequestAuthentication "+a.Path())
			}
		}
	}
}

// mayLeadTo is false only if the gateway has routes, and all of them are known to end elsewhere.
func (c *cluster) mayLeadTo(front, p *proxy) bool {
	services := c.routesOf(front).services
	return len(services) == 0 || slices.ContainsFunc(services, func(to kube.Reference) bool {
		service := named(c.services(), to.Namespace, to.Name)
		return to.Namespace == p.Namespace && (service == nil || p.role == waypoint || service.Spec.Selector.Select(p.Labels))
	})
}

func (e *exam) checkProvider(key string) {
	var providers []string
	for _, policy := range e.securityPolicies() {
		for _, provider := range policy.Spec.JWT.Providers {
			providers = append(providers, provider.Name)
		}
	}
	if slices.Contains(providers, key) {
		return
	}
	fix := "add a SecurityPolicy with a JWT provider, and give its name as --jwt-provider"
	if len(providers) > 0 {
		fix = "render with --jwt-provider " + joinSome(providers, " or ")
	}
	e.find(Claims, fmt.Sprintf("reads the claims of the JWT provider %q, which no SecurityPolicy has, %s", key, allAnonymous), fix)
}

package render

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"weir/config"
)

// A Note tells the operator what the output cannot see to itself.
type Note struct {
	Text string
	// IsWarning means that some rule will not work as it is written.
	IsWarning bool
}

func (n Note) String() string {
	if n.IsWarning {
		return "warning: " + n.Text
	}
	return "note: " + n.Text
}

type noteList []Note

func (l *noteList) add(format string, args ...any) {
	*l = append(*l, Note{Text: fmt.Sprintf(format, args...)})
}

func (l *noteList) warn(format string, args ...any) {
	*l = append(*l, Note{Text: fmt.Sprintf(format, args...), IsWarning: true})
}

// Notes returns what the proxy needs besides the bootstrap.
func (e Envoy) Notes() ([]Note, error) {
	if e.Weir == nil {
		return nil, nil
	}
	p, err := e.Weir.resolve(host{routes: e.Routes})
	if err != nil {
		return nil, err
	}
	return e.Weir.needs(p, e.Routes), nil
}

// Notes returns what the proxies need besides the manifests.
func (f EnvoyFilter) Notes() ([]Note, error) {
	view, err := f.view()
	if err != nil {
		return nil, err
	}
	notes := view.notes(f.Weir)
	err = notes.addSize(f.Render)
	return notes, err
}

// Notes returns what the proxies need besides the manifests.
func (p WasmPlugin) Notes() ([]Note, error) {
	view, err := p.view()
	if err != nil {
		return nil, err
	}
	notes := view.notes(p.Weir)
	notes.addRestartForVariables(p.Weir, view.Plugin, "Istio 1.31")
	if view.BufferLimit() > 0 {
		notes.add("a %s cannot enlarge the listeners' buffer, so the output has an EnvoyFilter, %s, that does", view.Kind, view.Install.ObjectName("buffer"))
	}
	if view.Gateway != "" && p.Weir.Webdis != nil {
		notes.add("if %s is a waypoint, Istio gives it no cluster for Webdis, and nothing is counted: use the istio target there", view.Gateway)
	}
	if p.Weir.First {
		notes.warn("a %s always runs after the ext_authz of a CUSTOM AuthorizationPolicy; to count what that refuses, use the istio target", view.Kind)
	}
	if p.Weir.FailurePolicy == FailReload {
		notes.warn("a %s that reloads answers 403 to every request while its image cannot be pulled; the istio target reloads and passes", view.Kind)
	}
	if view.Install.Name != defaultName {
		notes.add("before Istio 1.31, all of a proxy's Weir plugins get the pod's variables that the first one asks for. " +
			"Give each its values with --env, or the names that the others read with --pod-env; weir doctor checks this")
	}
	err = notes.addSize(p.Render)
	return notes, err
}

// Envoy Gateway's listeners have these limits by default, and so have Istio's gateways under the EDGE profile.
const (
	edgeBufferLimit  = 32 << 10
	edgeStreamWindow = 64 << 10
)

// IstioClaimsKey is where Istio has jwt_authn leave the claims.
const IstioClaimsKey = "payload"

func (v *istioView) notes(weir Weir) noteList {
	p := v.Plugin
	notes := weir.needs(p, v.Routes)
	switch {
	case p.First:
		notes.addSourcesLostByGoingFirst(p)
	case p.reads(config.SourceClaim) && p.Compiled.JWTMetadataKey != IstioClaimsKey:
		notes.warn("Istio stores claims under %q, but the policy's jwt.metadata_key is %q, so every request is anonymous", IstioClaimsKey, p.Compiled.JWTMetadataKey)
	}
	if size := p.largestBodyRead(); size > edgeStreamWindow && !v.Sidecar {
		notes.add("the policy reads bodies of up to %d bytes. If the gateway's connectionSettings have the EDGE profile, "+
			"set listenerPerConnectionBufferLimitBytes and http2InitialStreamWindowSize there to at least that", size)
	}
	if v.Gateway != "" && (p.needsPassword() || slices.ContainsFunc(p.HostEnv, weir.isSet)) {
		notes.add("istiod owns a Gateway's Deployment, so give it variables through the Gateway's infrastructure.parametersRef; weir doctor prints the commands")
	}
	if !v.Sidecar {
		notes.addRouteNames(p.RouteRules)
	}
	return notes
}

func (l *noteList) addRouteNames(routes []routeRules) {
	for _, r := range routes {
		if !strings.Contains(r.route, ".") {
			l.add("route %q: Istio calls a match that has a name of its own %s.MATCH, and these rules miss it. Give each such match as a route", r.route, r.route)
		}
		if i := slices.IndexFunc(r.rules, func(rule *config.Rule) bool { return rule.Bucket == "" }); i >= 0 {
			l.add(`route %q: each host and port, such as 80 and 443, has its own allowance. To share one, add "bucket": %q to the rule %s`,
				r.route, r.rules[i].Name, r.rules[i].Name)
		}
	}
}

// Notes returns what the Gateway needs besides the manifest.
func (g EnvoyGateway) Notes() ([]Note, error) {
	view, err := g.view()
	if err != nil {
		return nil, err
	}
	p := view.Plugin
	notes := view.Weir.needs(p, nil)
	notes.addRestartForVariables(g.Weir, p, "Envoy Gateway 1.9")
	switch {
	case p.First:
		notes.addSourcesLostByGoingFirst(p)
		notes.add("Weir runs first only once the Gateway's infrastructure.parametersRef names the EnvoyProxy %s-first. "+
			"If the Gateway or its class has an EnvoyProxy already, copy filterOrder into that one instead", p.Name)
	case p.reads(config.SourceClaim) && !gjson.GetBytes(p.Policy, "jwt.metadata_key").Exists() && p.Compiled.JWTMetadataKey == IstioClaimsKey:
		notes.warn("the policy reads claims, which Envoy Gateway stores under the name of the SecurityPolicy's JWT provider. " +
			"Give that name as --jwt-provider or as jwt.metadata_key, or every request is anonymous")
	}
	if size := p.largestBodyRead(); size > edgeBufferLimit {
		settings := fmt.Sprintf("connection: {bufferLimit: %d}", size)
		if size > edgeStreamWindow {
			settings += fmt.Sprintf(", http2: {initialStreamWindowSize: %d}", size)
		}
		notes.add("the policy reads bodies of up to %d bytes, but by default Envoy Gateway answers 413 beyond %d. "+
			"Lower max_bytes, or put this in the spec of the Gateway's ClientTrafficPolicy: {%s}", size, edgeBufferLimit, settings)
	}
	notes.add("Weir does not run on a Gateway that has an EnvoyExtensionPolicy already, or on a route or a listener that has its own. " +
		"Copy the wasm entry into each such policy")
	err = notes.addSize(g.Render)
	return notes, err
}

func (l *noteList) addSourcesLostByGoingFirst(p *plugin) {
	if p.reads(config.SourceClaim) {
		l.warn("the policy reads claims, but Weir runs before any token is verified, so every request is anonymous")
	}
	if p.reads(config.SourceMetadata) {
		l.warn("the policy reads metadata, but Weir runs before the authentication filters that set it")
	}
}

// addRestartForVariables is for a target that cannot make a running proxy start a new VM.
func (l *noteList) addRestartForVariables(weir Weir, p *plugin, fixedIn string) {
	if slices.ContainsFunc(p.HostEnv, weir.isSet) {
		l.add("before %s, a running proxy does not pass Weir a variable that the last policy did not name: restart the pods after applying this", fixedIn)
	}
}

// needs lists what must be in the proxy's environment and on its disk.
func (w Weir) needs(p *plugin, routes []Route) (notes noteList) {
	if p.needsPassword() {
		notes.add("the proxy needs the variable %s, for Redis's password; without it a new proxy does not become ready", p.Bridge.PasswordEnv)
	}
	if p.Bridge != nil && p.Bridge.CAFile != "" {
		notes.add("the proxy needs the file %s, to verify Redis", p.Bridge.CAFile)
	}
	for _, name := range p.HostEnv {
		if !w.isSet(name) {
			continue // The policy has compiled without it.
		}
		if w.compilesWithout(name, *p, routes) {
			notes.add("the variable %s is set here, but is not in the output: unless the proxy has it too, its default applies", name)
		} else {
			notes.add("the proxy needs the variable %s; without it the rules that name it do not load", name)
		}
	}
	return notes
}

// isSet reports whether the variable had a value when the policy was checked.
func (w Weir) isSet(name string) bool {
	_, isSet := w.lookUpInProxy(name)
	return isSet
}

func (w Weir) compilesWithout(name string, p plugin, routes []Route) bool {
	p.HostEnv, p.RouteRules = slices.DeleteFunc(slices.Clone(p.HostEnv), func(other string) bool { return other == name }), nil
	return p.compile(w, host{routes: routes}) == nil
}

// reads reports whether a rule or an exemption has a source of that kind.
func (p *plugin) reads(kind config.SourceKind) bool { return p.Compiled.Reads(kind, p.allRules()) }

// largestBodyRead returns the greatest max_bytes of the rules that read a body, or 0.
func (p *plugin) largestBodyRead() (size int) {
	for _, rule := range p.allRules() {
		if rule.KeyReadsBody || rule.TermsReadBody {
			size = max(size, rule.MaxBytes)
		}
	}
	return size
}

package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"weir/config"
	"weir/internal/render"
)

func (e *exam) checkPullSecret() {
	name, namespace := e.install.pullSecret, e.install.Namespace
	if name == "" {
		return
	}
	if s := e.source(secret, namespace, name); s.isMissing {
		e.find(Secret, fmt.Sprintf("pulls its image with the Secret %s/%s, which does not exist", namespace, name),
			fmt.Sprintf("kubectl -n %s create secret docker-registry %s --from-file=.dockerconfigjson=FILE", namespace, name))
	} else if s.isForbidden {
		e.note("is not checked for the Secret %s/%s, which you may not read", namespace, name)
	}
}

func (e *exam) checkVariables(p *proxy, env environment, policy compiled) {
	for _, what := range env.absent {
		e.find(Secret, fmt.Sprintf("runs in %s, whose next pod cannot start without %s", p, what), "create "+what)
	}
	if g := named(e.gateways, p.Namespace, p.gateway.Name); g != nil && p.role != envoyGateway {
		e.checkOverlay(*g)
	}
	if len(env.forbidden) > 0 {
		e.note("is not checked for its variables, since you may not read %s", joinSome(env.forbidden, " or "))
		return
	}
	e.checkMissingVariables(p, env, policy)
	e.checkLastingVariables(p, env)
}

// checkMissingVariables makes one finding of all that is missing, since one fix supplies it.
func (e *exam) checkMissingVariables(p *proxy, env environment, policy compiled) {
	i := e.install
	var problems, names []string
	if i.password != "" && env.password(i.password) == "" {
		problem := fmt.Sprintf("needs Redis's password in %s, which %s lacks, so it cannot reach Redis", i.password, p)
		if !env.has(i.password) {
			problem += ", and a new pod does not become ready"
		}
		problems, names = append(problems, problem), append(names, i.password)
	}
	missing := slices.DeleteFunc(i.variables(), func(name string) bool { return env.has(name) || !strings.Contains(i.text(), config.Reference(name)) })
	switch {
	case policy.err != nil && len(missing) == 0:
		e.findBadPolicy(p, policy.err)
	case policy.err != nil:
		problems = append(problems, fmt.Sprintf("needs %s, which %s lacks, so its rules do not load", strings.Join(missing, " and "), p))
		names = append(names, missing...)
	case slices.Contains(i.variables(), render.SecretVariable) && !env.has(render.SecretVariable) &&
		e.source(secret, p.Namespace, secretName).data[render.SecretVariable] != "":
		// The console and the commands find no caller whose key was hashed with another secret.
		problems = append(problems, fmt.Sprintf("hashes keys without %s, which is in the Secret %s/%s, but not in %s", render.SecretVariable, p.Namespace, secretName, p))
		names = append(names, render.SecretVariable)
	}
	if len(problems) > 0 {
		e.find(Variable, strings.Join(problems, "; it also "), e.giveVariables(p, names...))
	}
}

func (e *exam) findBadPolicy(p *proxy, err error) {
	// A fault's message can quote a variable's value.
	faults, _ := errors.AsType[config.Faults](err)
	var paths []string
	for _, fault := range faults {
		paths = append(paths, cmp.Or(fault.Path, "its top"))
	}
	e.find(Policy, fmt.Sprintf("has a policy that does not load in %s, for an error at %s", p, joinSome(paths, ", ")),
		"run weir check with the pod's variables, and correct the policy or the variable")
}

// text returns all that can name a variable.
func (i *install) text() string {
	text := i.policy
	for _, r := range i.routes {
		text += "\n" + r.config
	}
	return text
}

// variables returns those of the pod that the policy or a route names.
func (i *install) variables() []string {
	named := config.Variables([]byte(i.text()))
	return slices.DeleteFunc(slices.Clone(i.fromPod), func(name string) bool { return !slices.Contains(named, name) })
}

func (e *exam) checkLastingVariables(p *proxy, env environment) {
	g := e.owner(p)
	if g == nil {
		return
	}
	lasting := e.environment(e.futureProxy(*g, p.role))
	lost := slices.DeleteFunc(append(e.install.variables(), e.install.password), func(name string) bool {
		isProxyMetadata := strings.Contains(env.values["PROXY_CONFIG"], `"`+name+`"`)
		return !env.has(name) || lasting.has(name) || isProxyMetadata
	})
	if len(lost) > 0 && len(lasting.forbidden) == 0 {
		e.find(Variable, fmt.Sprintf("reads %s, which %s loses when istiod makes its Deployment again", strings.Join(lost, " and "), p), e.giveVariables(p, lost...))
	}
}

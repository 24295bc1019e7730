package doctor

import (
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"weir/config"
	"weir/internal/command/kube"
)

// The kinds from which a container takes variables.
const (
	secret    = "Secret"
	configMap = "ConfigMap"
)

// A source is the data of a Secret or a ConfigMap. No finding may quote it.
type source struct {
	data                   map[string]string
	isMissing, isForbidden bool
}

func (c *cluster) source(kind, namespace, name string) source {
	reference := kube.Reference{Kind: kind, Namespace: namespace, Name: name}
	if known, isKnown := c.sources[reference]; isKnown {
		return known
	}
	path := "api/v1/namespaces/" + url.PathEscape(namespace) + "/" + strings.ToLower(kind) + "s/" + url.PathEscape(name)
	s := source{data: map[string]string{}}
	var err error
	if kind == secret {
		var object struct{ Data map[string][]byte }
		object, err = kube.Get[struct{ Data map[string][]byte }](c.ctx, c.client, path)
		for key, value := range object.Data {
			s.data[key] = string(value)
		}
	} else {
		var object kube.ConfigMap
		object, err = kube.Get[kube.ConfigMap](c.ctx, c.client, path)
		s.data = object.Data
	}
	s.isMissing, s.isForbidden = errors.Is(err, kube.ErrNotFound), errors.Is(err, kube.ErrForbidden)
	if !s.isMissing && !s.isForbidden {
		c.err = cmp.Or(c.err, err)
	}
	c.sources[reference] = s
	return s
}

// An environment is a container's variables, as the kubelet would set them now.
type environment struct {
	values map[string]string
	// absent describes the Secrets, ConfigMaps and keys without which the container does not start.
	absent []string
	// forbidden describes the sources that the user may not read, which could have any variable.
	forbidden []string
}

func (c *cluster) environment(p *proxy) environment {
	env := environment{values: map[string]string{}}
	read := func(fromSecret, fromConfigMap *kube.Source) (from kube.Source, data map[string]string) {
		kind, given := secret, cmp.Or(fromSecret, fromConfigMap)
		if given == nil {
			return from, nil
		} else if fromSecret == nil {
			kind = configMap
		}
		s, what := c.source(kind, p.Namespace, given.Name), "the "+kind+" "+p.Namespace+"/"+given.Name
		switch _, hasKey := s.data[given.Key]; {
		case s.isForbidden:
			env.forbidden = append(env.forbidden, what)
		case s.isMissing && !given.Optional:
			env.absent = append(env.absent, what)
		case given.Key != "" && !hasKey && !given.Optional:
			env.absent = append(env.absent, "the key "+given.Key+" of "+what)
		}
		return *given, s.data
	}
	for _, all := range p.container.EnvFrom {
		_, data := read(all.SecretRef, all.ConfigMapRef)
		for key, value := range data {
			env.values[all.Prefix+key] = value
		}
	}
	for _, variable := range p.container.Env {
		if variable.ValueFrom == nil {
			env.values[variable.Name] = env.expand(variable.Value)
			continue
		}
		from, data := read(variable.ValueFrom.SecretKeyRef, variable.ValueFrom.ConfigMapKeyRef)
		if value, has := data[from.Key]; has {
			env.values[variable.Name] = value
		} else if from.Name == "" {
			env.values[variable.Name] = p.Name // It stands for any field of the pod.
		}
	}
	return env
}

var variableReference = regexp.MustCompile(`\$\$|\$\([^)]*\)`)

// expand replaces each $(NAME) that is set already. As in the kubelet, any other stays as it is.
func (env environment) expand(value string) string {
	return variableReference.ReplaceAllStringFunc(value, func(reference string) string {
		if reference == "$$" {
			return "$"
		} else if value, has := env.values[reference[2:len(reference)-1]]; has {
			return value
		}
		return reference
	})
}

func (env environment) has(name string) bool {
	_, has := env.values[name]
	return has
}

// password is empty also for the reference to itself that stands in for a missing one.
func (env environment) password(name string) string {
	if env.values[name] == "$("+name+")" {
		return ""
	}
	return env.values[name]
}

// A compiled is a policy as one proxy would load it.
type compiled struct {
	*config.Policy
	// rules has those of the routes too.
	rules []*config.Rule
	err   error
}

func (i *install) compile(env environment) compiled {
	values := map[string]string{}
	for _, name := range i.fromPod {
		if env.has(name) {
			values[name] = env.values[name]
		} else if len(env.forbidden) > 0 && strings.Contains(i.policy, config.Reference(name)) {
			values[name] = unreadable
		}
	}
	policy, err := config.Parse([]byte(i.policy), func(name string) (string, bool) {
		if value, isWritten := i.written[name]; isWritten {
			return value, true
		}
		value, has := values[name]
		return value, has
	})
	if err != nil {
		return compiled{err: err}
	}
	result := compiled{Policy: policy, rules: slices.Clone(policy.Rules.All)}
	for _, r := range i.routes {
		parsed, err := policy.ParseRoute([]byte(r.config))
		if err != nil {
			return compiled{err: err}
		}
		result.rules = append(result.rules, parsed.Rules.All...)
	}
	return result
}

// unreadable stands for a value in a Secret that the user may not read. It suits a policy's secret and its admin token.
const unreadable = "a-value-that-the-user-may-not-read"

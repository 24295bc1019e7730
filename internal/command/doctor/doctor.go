// Package doctor finds what keeps Weir from working in a Kubernetes cluster, where most faults are silent when they are applied.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"weir/internal/command/kube"
)

// A Report is the result of an examination.
type Report struct {
	Installs []Summary `json:"installs"`
	Findings []Finding `json:"findings"`
	// Notes say what could not be checked, and what is only worth knowing.
	Notes []string `json:"notes"`
}

// A Summary says how far one install reaches.
type Summary struct {
	Object string `json:"object"`
	Pods   int    `json:"pods"`
}

// A Finding is a fault, and what to do about it.
type Finding struct {
	Check   Check  `json:"check"`
	Object  string `json:"object"`
	Problem string `json:"problem"`
	Fix     string `json:"fix"`
}

// A Check names a kind of finding.
type Check string

// The checks.
const (
	Installed Check = "installed"
	Selector  Check = "selector"
	Accepted  Check = "accepted"
	Route     Check = "route"
	Overlap   Check = "overlap"
	Variable  Check = "variable"
	Secret    Check = "secret"
	Policy    Check = "policy"
	Claims    Check = "claims"
	Store     Check = "store"
	Version   Check = "version"
)

// ExamineInstalled checks every Weir in the cluster.
func ExamineInstalled(ctx context.Context, client *kube.Client) (*Report, error) {
	c, err := readCluster(ctx, client)
	if err != nil {
		return nil, err
	}
	report, err := examine(c, c.installed, c.installed)
	if len(c.installed) == 0 {
		report.Findings = append(report.Findings, Finding{
			Installed, "The cluster", "has no Weir", "apply what weir render writes, or check the kubeconfig's context",
		})
	}
	return report, err
}

// Manifests are installs that may not have been applied yet.
type Manifests struct{ installs []*install }

// ParseManifests takes the namespace for an object that names none.
func ParseManifests(text, namespace string) (Manifests, error) {
	objects, err := kube.ParseManifests(text)
	for i := range objects {
		objects[i].Namespace = cmp.Or(objects[i].Namespace, namespace)
	}
	installs := findInstalls(objects)
	if err == nil && len(installs) == 0 {
		err = errors.New("no manifest of Weir's is there; want what weir render writes for istio, wasmplugin, trafficextension or envoy-gateway")
	}
	return Manifests{installs}, err
}

// Examine checks what would happen if the manifests were applied.
func (m Manifests) Examine(ctx context.Context, client *kube.Client) (*Report, error) {
	c, err := readCluster(ctx, client)
	if err != nil {
		return nil, err
	}
	staying := slices.DeleteFunc(slices.Clone(c.installed), func(installed *install) bool {
		return slices.ContainsFunc(m.installs, func(other *install) bool { return other.String() == installed.String() })
	})
	return examine(c, m.installs, slices.Concat(m.installs, staying))
}

// An exam is the checks of one install.
type exam struct {
	*cluster
	install *install
	// all has this install too.
	all    []*install
	report *Report
}

func examine(c *cluster, subjects, all []*install) (*Report, error) {
	report := &Report{Installs: []Summary{}, Findings: []Finding{}, Notes: []string{}}
	for _, subject := range subjects {
		(&exam{c, subject, all, report}).run()
	}
	return report, c.err
}

func (e *exam) run() {
	summary := Summary{Object: e.install.String()}
	reached := e.reachedBy(e.install)
	e.checkSelector(reached)
	e.checkIstio(reached)
	e.checkPullSecret()
	e.checkRoutes(reached)
	for _, p := range reached {
		summary.Pods += p.pods
		e.checkProxyVersion(p)
		e.checkLastingLabels(p)
		env := e.environment(p)
		policy := e.install.compile(env)
		e.checkVariables(p, env, policy)
		if p.role == envoyGateway {
			e.checkExtensionPolicies(p)
		} else {
			e.checkOverlap(p)
		}
		if policy.err == nil {
			e.checkClaims(p, policy)
			e.checkStore(p, policy)
		}
	}
	if e.install.isEarlier() {
		e.note("is from an earlier release, under which a missing part can stop traffic; CHANGELOG.md has the upgrade")
	}
	e.report.Installs = append(e.report.Installs, summary)
}

// find adds a finding, unless another proxy has needed the same fix.
func (e *exam) find(check Check, problem, fix string) {
	finding := Finding{check, e.install.String(), problem, fix}
	if !slices.ContainsFunc(e.report.Findings, func(f Finding) bool { return f.Check == check && f.Object == finding.Object && f.Fix == fix }) {
		e.report.Findings = append(e.report.Findings, finding)
	}
}

func (e *exam) note(format string, args ...any) {
	if note := e.install.String() + " " + fmt.Sprintf(format, args...); !slices.Contains(e.report.Notes, note) {
		e.report.Notes = append(e.report.Notes, note)
	}
}

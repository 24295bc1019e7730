package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

func (e *exam) checkOverlap(p *proxy) {
	position := slices.Index(e.all, e.install)
	for n, other := range e.all {
		if n == position || !e.reaches(other, p) {
			continue
		}
		if other.name != e.install.name {
			e.checkSharedVM(p, other)
		}
		if n > position { // Each pair is reported once.
			e.checkPair(p, other)
		}
	}
}

func (e *exam) checkPair(p *proxy, other *install) {
	others := other.ruleNames()
	shared := slices.DeleteFunc(e.install.ruleNames(), func(name string) bool { return !slices.Contains(others, name) })
	remove := e.install.deleteEither(other)
	switch {
	case other.name == e.install.name:
		e.find(Overlap, fmt.Sprintf("reaches %s, and so does a second Weir, the %s, so requests count twice, or one of them is ignored", p, other), remove)
	case len(shared) > 0:
		e.find(Overlap, fmt.Sprintf("reaches %s, and so does a second Weir, the %s, and both count under the rule %s", p, other, joinSome(shared, " and ")),
			"give their rules different names, or "+remove)
	default:
		e.note("shares %s with the %s, which has other rules", p, other)
	}
}

func (i *install) deleteEither(other *install) string {
	for _, pair := range [][2]*install{{i, other}, {other, i}} {
		switch {
		case pair[0].isEarlier() && !pair[1].isEarlier():
			return "delete the one from the earlier release:\n" + pair[0].deleteCommand()
		case pair[1].isCopy && !pair[0].isCopy:
			return "keep the copy of Weir in " + pair[1].Path() + ", and run:\n" + pair[0].deleteCommand()
		}
	}
	return fmt.Sprintf("delete the one that you no longer render:\n%s\n%s", other.deleteCommand(), i.deleteCommand())
}

func (i *install) ruleNames() []string { return texts(gjson.Get(i.policy, "rules.#.name")) }

// checkSharedVM is for two plugins that have one VM, with the variables of whichever came first.
func (e *exam) checkSharedVM(p *proxy, other *install) {
	if !e.install.kind.isPlugin() || !other.kind.isPlugin() || e.istioOf(p) >= ownVariablesFrom {
		return
	}
	env := e.environment(p)
	lost := slices.DeleteFunc(e.install.variables(), func(name string) bool { return !env.has(name) || slices.Contains(other.fromPod, name) })
	if len(lost) > 0 {
		e.find(Variable, fmt.Sprintf("can lose %s in %s, where before Istio %s it shares a VM with the %s", strings.Join(lost, " and "), p, ownVariablesFrom, other),
			fmt.Sprintf("render %s again with --pod-env %s, and restart the pods; or use the istio target", other.Path(), strings.Join(lost, ",")))
	}
}

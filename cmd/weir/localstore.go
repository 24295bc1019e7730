package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"weir/render"
)

// localStoreFlag guards the long windows of a policy that is rendered for the local store.
type localStoreFlag struct{ accepted bool }

func (f *localStoreFlag) addTo(flags *pflag.FlagSet) {
	flags.BoolVar(&f.accepted, "local-store", false, "accept that windows of a day or more are counted in each proxy, and lost at its restart")
}

// longRules says which rules would need the flag, or returns "".
func (f *localStoreFlag) longRules(weir render.Weir, routes []render.Route) (string, error) {
	names, err := weir.LongLocalRules(routes)
	switch {
	case f.accepted || len(names) == 0:
		return "", err
	case len(names) == 1:
		return fmt.Sprintf("the rule %s has a window of a day or more", names[0]), nil
	}
	return fmt.Sprintf("the rules %s have windows of a day or more", strings.Join(names, ", ")), nil
}

// refuse is for Kubernetes, where pods are many and are often replaced. remedy says how the target gets a shared store.
func (f *localStoreFlag) refuse(weir render.Weir, routes []render.Route, remedy string) error {
	rules, err := f.longRules(weir, routes)
	if rules == "" {
		return err
	}
	return fmt.Errorf("%s, and on the local store each replica would have its own count, until its next restart. %s, or accept that with --local-store", rules, remedy)
}

// warn is for one Envoy, whose count is right for as long as it runs.
func (f *localStoreFlag) warn(cmd *cobra.Command, weir render.Weir, routes []render.Route) error {
	rules, err := f.longRules(weir, routes)
	if rules != "" {
		cmd.PrintErrf("warning: %s, and a restart of this Envoy erases the local store. "+
			"Count in Redis with --redis, use weir run, which keeps the store on disk, or accept that with --local-store\n", rules)
	}
	return err
}

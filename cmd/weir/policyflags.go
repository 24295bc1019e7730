package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/internal/command/offline"
	"weir/internal/command/policyfile"
)

// policyFlags are the flags of every command that evaluates a policy itself, without a proxy.
type policyFlags struct {
	env    []string
	routes []string
	json   bool
}

func (f *policyFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&f.env, "env", nil, "set one of the policy's variables, as `NAME=VALUE`, overriding the environment; repeatable")
	flags.StringArrayVar(&f.routes, "route", nil, "read a route's own rules, as `NAME=FILE`; repeatable")
	flags.BoolVar(&f.json, "json", false, "print JSON")
}

// A loadedPolicy is a policy with its routes.
type loadedPolicy struct {
	*config.Policy
	file   *policyfile.File
	routes offline.Routes
	// routeFiles maps each route's name to its file.
	routeFiles map[string]*policyfile.File
}

func (f *policyFlags) load(cmd *cobra.Command, path string) (p loadedPolicy, err error) {
	variables, err := parseAssignments("--env", f.env)
	if err != nil {
		return p, err
	}
	p.file, err = readPolicy(cmd, path)
	if err != nil {
		return p, err
	}
	p.Policy, err = p.file.Parse(func(name string) (string, bool) {
		if value, ok := variables[name]; ok {
			return value, true
		}
		return os.LookupEnv(name)
	})
	if err != nil {
		return p, err
	}
	p.routes, p.routeFiles = offline.Routes{}, map[string]*policyfile.File{}
	for _, value := range f.routes {
		selector, path, ok := strings.Cut(value, "=")
		if !ok {
			return p, fmt.Errorf("--route: want NAME=FILE, got %q", value)
		}
		file, err := policyfile.Read(path)
		if err != nil {
			return p, err
		}
		name, _, _ := strings.Cut(selector, ":") // render's NAME:/PREFIX=FILE is accepted here too
		p.routes[name], err = p.ParseRoute(file.JSON)
		if err != nil {
			return p, file.Place(err)
		}
		p.routeFiles[name] = file
	}
	return p, nil
}

func parseAssignments(flag string, assignments []string) (map[string]string, error) {
	values := map[string]string{}
	for _, assignment := range assignments {
		name, value, ok := strings.Cut(assignment, "=")
		if !ok {
			return nil, fmt.Errorf("%s: want NAME=VALUE, got %q", flag, assignment)
		}
		values[name] = value
	}
	return values, nil
}

// parseSourceAssignments reads SOURCE=TEXT pairs, and puts each source in its canonical spelling.
func parseSourceAssignments(policy *config.Policy, flag string, assignments []string) (map[string]string, error) {
	written, err := parseAssignments(flag, assignments)
	values := map[string]string{}
	for name, value := range written {
		source, err := policy.Source(name)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", flag, err)
		}
		values[source.String()] = value
	}
	return values, err
}

// argCount is cobra.RangeArgs with an error that shows what is wanted.
func argCount(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}

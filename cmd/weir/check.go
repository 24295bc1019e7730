package main

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"weir/internal/command/lint"
	"weir/internal/command/policyfile"
)

// findings is what check has to say of all its files.
type findings struct {
	OK       bool              `json:"ok"`
	Faults   policyfile.Faults `json:"faults"`
	Warnings policyfile.Faults `json:"warnings"`
}

func newCheckCommand() *cobra.Command {
	var flags policyFlags
	var strict bool
	cmd := &cobra.Command{
		Use:     "check POLICY...",
		Short:   "List a policy's faults, and warn of what misleads",
		Example: "  weir check policy.yaml --env WEIR_STORE=redis",
		Args:    argCount(1, math.MaxInt),
		RunE: func(cmd *cobra.Command, paths []string) error {
			found, text := findings{Faults: policyfile.Faults{}, Warnings: policyfile.Faults{}}, cmd.OutOrStdout()
			if flags.json {
				text = io.Discard
			}
			for _, path := range paths {
				if err := found.check(text, &flags, path); err != nil {
					return err
				}
			}
			found.OK = len(found.Faults) == 0 && (!strict || len(found.Warnings) == 0)
			if flags.json {
				if err := printJSON(cmd.OutOrStdout(), found); err != nil {
					return err
				}
			}
			if !found.OK {
				return errReported
			}
			return nil
		},
	}
	flags.addTo(cmd)
	cmd.Flags().BoolVar(&strict, "strict", false, "fail on a warning too")
	return cmd
}

func (f *findings) check(out io.Writer, flags *policyFlags, path string) error {
	policy, err := flags.load(path)
	if faults, ok := errors.AsType[policyfile.Faults](err); ok {
		f.Faults = append(f.Faults, faults...)
		fmt.Fprintln(out, faults)
		return nil
	} else if err != nil {
		return err
	}
	warnings := lint.Policy(policy.Policy)
	for _, w := range warnings {
		warning := policyfile.Fault{File: path, Position: policy.file.Locate(w.Steps()...), Path: w.Path(), Message: w.Message}
		f.Warnings = append(f.Warnings, warning)
		warning.Path = "warning: " + warning.Path
		fmt.Fprintln(out, warning.Error())
	}
	fmt.Fprintf(out, "%s: ok, %s on the %s store, %s\n", path, counted(len(policy.Rules.All), "rule"), policy.Store.Type, counted(len(warnings), "warning"))
	return nil
}

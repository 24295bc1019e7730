package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/internal/command/output"
	"weir/internal/command/policyfile"
	"weir/internal/command/scenario"
)

// A testReport is what test prints as JSON. Faults are the errors that kept tests from running.
type testReport struct {
	OK     bool              `json:"ok"`
	Passed int               `json:"passed"`
	Failed int               `json:"failed"`
	Tests  []scenario.Result `json:"tests"`
	Faults policyfile.Faults `json:"faults"`
}

func newTestCommand() *cobra.Command {
	var flags policyFlags
	cmd := &cobra.Command{
		Use:   "test POLICY [TESTS...]",
		Short: "Play requests, responses and waits against a policy, and check the results",
		Long: "Play the requests, responses and waits of each test against a policy, and check the results.\n" +
			"It needs no Envoy and no Redis, and takes no real time to wait. The tests of NAME.yaml are by default in NAME.test.yaml.",
		Example: "  weir test policy.yaml policy.test.yaml",
		Args:    argCount(1, math.MaxInt),
		RunE: func(cmd *cobra.Command, paths []string) error {
			report := testReport{Tests: []scenario.Result{}, Faults: policyfile.Faults{}}
			err := report.run(cmd, &flags, paths)
			if fault, ok := errors.AsType[policyfile.Fault](err); ok {
				err = policyfile.Faults{fault}
			}
			report.OK = err == nil && report.Failed == 0
			if faults, ok := errors.AsType[policyfile.Faults](err); ok && flags.json {
				report.Faults = faults
			} else if err != nil {
				return err
			}
			if err := report.write(cmd.OutOrStdout(), flags.json); err != nil || report.OK {
				return err
			}
			return errReported
		},
	}
	flags.addTo(cmd)
	return cmd
}

// testsBeside returns the name of a policy's own test file.
func testsBeside(policy string) string {
	return strings.TrimSuffix(policy, filepath.Ext(policy)) + ".test.yaml"
}

func (r *testReport) run(cmd *cobra.Command, flags *policyFlags, paths []string) error {
	if err := checkStdinOnce(paths); err != nil {
		return err
	}
	compile, err := flags.read(cmd, paths[0])
	if err != nil {
		return err
	}
	if len(paths) == 1 && paths[0] == stdinPath {
		return errors.New("a policy on standard input has no tests beside it; name their file")
	} else if len(paths) == 1 {
		paths = append(paths, testsBeside(paths[0]))
	}
	tests, err := readTests(cmd, paths[1:])
	if err != nil {
		return err
	}
	var policy loadedPolicy
	for i, test := range tests {
		if i == 0 || !maps.Equal(test.Env, tests[i-1].Env) {
			if policy, err = compile(test.Env); err != nil {
				return err
			}
		}
		result, err := test.Run(cmd.Context(), policy.Policy, policy.routes)
		if err != nil {
			return err
		}
		if r.Tests = append(r.Tests, result); result.OK {
			r.Passed++
		} else {
			r.Failed++
		}
	}
	return nil
}

func readTests(cmd *cobra.Command, paths []string) (tests []scenario.Test, err error) {
	for _, path := range paths {
		name, data, err := readInput(cmd, path, config.MaxPolicyBytes)
		if err != nil {
			return nil, err
		}
		more, err := scenario.Decode(name, data)
		if err != nil {
			return nil, err
		}
		tests = append(tests, more...)
	}
	return tests, nil
}

func (r *testReport) write(out io.Writer, asJSON bool) error {
	if asJSON {
		return output.JSON(out, r)
	}
	for _, result := range r.Tests {
		result.WriteText(out)
	}
	summary := "ok: " + output.Plural(r.Passed, "test") + " passed"
	if !r.OK {
		summary = fmt.Sprintf("%d of %s failed", r.Failed, output.Plural(len(r.Tests), "test"))
	}
	_, err := fmt.Fprintln(out, summary)
	return err
}

package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/internal/command/doctor"
	"weir/internal/command/kube"
	"weir/internal/command/output"
)

// maxManifestBytes is room for many objects of the largest size that Kubernetes stores.
const maxManifestBytes = 32 << 20

func newDoctorCommand() *cobra.Command {
	var kubeconfig, kubeContext string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor [FILE]",
		Short: "Find what keeps Weir from working in a Kubernetes cluster",
		Long: "Check every Weir that is installed, or the manifests in FILE before they are applied, against the cluster.\n" +
			"It only reads. Each finding says what to do, and the exit code is 1 if there is any.",
		Example: "  weir doctor\n  weir render istio policy.json --wasm oci://registry.example.com/weir:v1 --gateway edge --namespace ingress | weir doctor -",
		Args:    argCount(0, 1),
		RunE: func(cmd *cobra.Command, files []string) error {
			client, err := kube.Connect(kubeconfig, kubeContext)
			if err != nil {
				return err
			}
			report, err := examine(cmd, client, files)
			if err != nil {
				return err
			}
			if asJSON {
				err = output.JSON(cmd.OutOrStdout(), report)
			} else {
				_, err = io.WriteString(cmd.OutOrStdout(), describeReport(report))
			}
			if err == nil && len(report.Findings) > 0 {
				return errReported
			}
			return err
		},
	}
	cmd.Flags().StringVar(&kubeconfig, "kubeconfig", "", "the kubeconfig `file` (default $KUBECONFIG, else ~/.kube/config)")
	cmd.Flags().StringVar(&kubeContext, "context", "", "the `name` of one of its contexts (default: the current one)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func examine(cmd *cobra.Command, client *kube.Client, files []string) (*doctor.Report, error) {
	if len(files) == 0 {
		return doctor.ExamineInstalled(cmd.Context(), client)
	}
	name, text, err := readInput(cmd, files[0], maxManifestBytes)
	if err != nil {
		return nil, err
	} else if len(text) > maxManifestBytes {
		return nil, fmt.Errorf("%s: want at most %d MiB of manifests", name, maxManifestBytes>>20)
	}
	manifests, err := doctor.ParseManifests(config.DecodeText(text), client.Namespace)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return manifests.Examine(cmd.Context(), client)
}

func describeReport(report *doctor.Report) string {
	var text strings.Builder
	for _, install := range report.Installs {
		fmt.Fprintf(&text, "%s reaches %s\n", install.Object, output.Plural(install.Pods, "pod"))
	}
	for _, note := range report.Notes {
		fmt.Fprintf(&text, "note: %s\n", note)
	}
	for _, f := range report.Findings {
		fmt.Fprintf(&text, "%s: %s %s\n  fix: %s\n", f.Check, f.Object, f.Problem, strings.ReplaceAll(f.Fix, "\n", "\n    "))
	}
	return text.String() + output.Plural(len(report.Findings), "finding") + "\n"
}

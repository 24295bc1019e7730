// This command fails if the exported Go API has changed incompatibly since the last release. `make api` runs it, from the
// repository's root, with the path of golang.org/x/exp/cmd/apidiff. That tool reports changes, but exits with 0 whatever it finds.
package main

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"

	"weir/internal/build/lastrelease"
)

const module = "weir"

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: apicheck PATH_OF_APIDIFF")
	}
	changes, err := incompatibleChanges(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	changes = withoutTestCode(changes)
	if changes != "" {
		log.Fatalf("The exported API is incompatible with the last release, %.7s:\n%s", lastrelease.Commit, changes)
	}
	fmt.Printf("The exported API is compatible with the last release, %.7s.\n", lastrelease.Commit)
}

// incompatibleChanges returns apidiff's report, which has one change on each line.
func incompatibleChanges(apidiff string) (string, error) {
	apidiff, err := filepath.Abs(apidiff)
	if err != nil {
		return "", err
	}
	source, err := lastrelease.Source()
	if err != nil {
		return "", err
	}
	releasedAPI := source + ".api"
	if _, err := output(source, apidiff, "-m", "-w", releasedAPI, module); err != nil {
		return "", err
	}
	return output(".", apidiff, "-m", "-incompatible", releasedAPI, module)
}

var changeInTestCode = regexp.MustCompile(`(?m)^- (\./|package ` + module + `/)e2e/.*\n`)

// withoutTestCode removes the changes under e2e/ from a report. The harness there takes internal types and works only
// in this source tree, so it is not part of the API.
func withoutTestCode(report string) string { return changeInTestCode.ReplaceAllString(report, "") }

// output runs a program in dir, and returns its standard output. Its standard error is shown only if it fails.
func output(dir, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return string(stdout), nil
}

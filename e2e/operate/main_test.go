// Package operate_test does what an operator does, with the built command, a real Envoy and a real Prometheus.
package operate_test

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"weir/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// weir runs the command with --json, and decodes what it prints.
func weir[T any](t *testing.T, args ...string) (value T) {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(harness.Command(t), append(args, "--json")...)
	cmd.Env, cmd.Stderr = []string{}, &stderr
	output, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(output, &value)
	}
	if err != nil {
		t.Fatalf("weir %q: %v\n%s%s", args, err, output, &stderr)
	}
	return value
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Package operate_test does what an operator does, with the built command, a real Envoy and a real Prometheus.
package operate_test

import (
	"bytes"
	"encoding/json"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// binDir holds the built command.
var binDir string

func TestMain(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "weir-operate"); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(binDir)
	if output, err := exec.Command("go", "build", "-o", binDir, "weir/cmd/weir").CombinedOutput(); err != nil {
		log.Panicf("build the command: %v\n%s", err, output)
	}
	m.Run()
}

// weir runs the command with --json, and decodes what it prints.
func weir[T any](t *testing.T, args ...string) (value T) {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(filepath.Join(binDir, "weir"), append(args, "--json")...)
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

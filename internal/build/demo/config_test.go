package main

import (
	"bytes"
	"os"
	"testing"
)

func TestEnvoyYAMLIsInStepWithTheRenderer(t *testing.T) {
	want, err := envoyYAML()
	if err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile("../../../envoy.yaml"); !bytes.Equal(got, want) {
		t.Errorf("envoy.yaml is out of date (%v): run `make generate`", err)
	}
}

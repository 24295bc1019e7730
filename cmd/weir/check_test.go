package main

import (
	"path/filepath"
	"testing"
)

func TestCheckListsEveryFaultWithItsPlace(t *testing.T) {
	path := tempFile(t, "p.yaml", "rules:\n- name: a\n  limit: 5/1x\n  keyy: ip\n")
	weir(t, "check", path).want(t, 1, "p.yaml:3:3: rules[0].limit: want a duration", "p.yaml:4:3: rules[0].keyy: unknown field")

	got := weirJSON[findings](t, "check", path)
	if got.OK || len(got.Faults) != 2 || got.Faults[1].Line != 4 || got.Faults[1].Path != "rules[0].keyy" {
		t.Errorf("got %+v", got)
	}
}

func TestCheckFailsOnAWarningOnlyIfStrict(t *testing.T) {
	path := tempFile(t, "p.json", "{\"rules\": [\n  {\"name\": \"a\", \"key\": \"header:x-key\", \"limit\": \"5/m\"}]}")
	weir(t, "check", path).want(t, 0, "p.json:2:17: warning: rules[0].key: a client chooses header:x-key", "1 warning")
	weir(t, "check", path, "--strict").want(t, 1)
}

func TestCheckReadsVariablesAndRoutes(t *testing.T) {
	path := tempFile(t, "p.yaml", "rules: [{name: a, limit: '${TEST_LIMIT}'}]")
	weir(t, "check", path).want(t, 1, "TEST_LIMIT is not set")
	t.Setenv("TEST_LIMIT", "5/m")
	weir(t, "check", path).want(t, 0, "ok, 1 rule on the local store")
	weir(t, "check", path, "--env", "TEST_LIMIT=many").want(t, 1, `got "many"`)
	weir(t, "check", path, "--route", "up="+tempFile(t, "up.yaml", "\ninherit: maybe")).want(t, 1, "up.yaml:2:1: inherit:")
}

func TestShippedPoliciesPassAStrictCheck(t *testing.T) {
	paths, _ := filepath.Glob("../../policies/*.json")
	weir(t, append([]string{"check", "--strict"}, paths...)...).want(t, 0, "tiers.json: ok")
}

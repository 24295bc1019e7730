package main

import "testing"

func TestOnlyChangesInTestCodeAreIgnored(t *testing.T) {
	const ignored = "- ./e2e/harness.Start: removed\n- package weir/e2e/harness: removed\n"
	const kept = "- ./limiter.Quota.Capacity: removed\n- package weir/render: removed\n" +
		"- ./render.Envoy.TLS: changed from int to weir/e2e/harness.Store\n"
	if got := withoutTestCode(ignored + kept + ignored); got != kept {
		t.Errorf("got:\n%swant:\n%s", got, kept)
	}
}

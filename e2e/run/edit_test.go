package run_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"weir/config"
	"weir/e2e/harness"
)

const (
	routeFile = "import.yaml"

	applied    = "The edited policy is in force."
	notApplied = "The old policy stays in force."
)

// An editablePolicy is watchfulRules, and a rule whose limit the test changes.
type editablePolicy struct {
	file    string
	onRedis bool
}

func (e editablePolicy) text(limit string, fields ...string) string {
	if e.onRedis {
		fields = append(fields, `"store": {"timeout": "20s"},`) // so that a busy machine does not fail open
	}
	text := fmt.Sprintf(`{%s "rules": [%s,
  {"name": "edited", "match": "/edited", "limit": %q, "algorithm": "anchored_window"}]}`, strings.Join(fields, ""), watchfulRules, limit)
	if filepath.Ext(e.file) == ".json" {
		return text
	}
	converted, err := yaml.JSONToYAML([]byte(text))
	if err != nil {
		panic(err)
	}
	return string(converted)
}

func routeRules(limit string, maxBytes int) string {
	return fmt.Sprintf("rules:\n- {name: import, key: 'body:email|ip', limit: %s, algorithm: anchored_window, max_bytes: %d}\n", limit, maxBytes)
}

// edit makes a change, waits for the outcome, and returns what the command has said of it.
func (p *proxy) edit(t *testing.T, outcome string, change func()) string {
	t.Helper()
	before, start := len(p.Output()), time.Now()
	change()
	said := p.awaitOutput(t, before, outcome)
	t.Logf("%s after %s", outcome, time.Since(start).Round(time.Millisecond))
	return said
}

func (p *proxy) testEdits(t *testing.T, policy editablePolicy) {
	sayOnWebsocket, keptAlive := p.openWebsocket(t), p.SendHead(t, "GET /")
	sayOnCall, _ := p.openCall(t)
	keptAlive.Response(t).Want(t, 200)
	sayOnCall("before")
	defer keepBusy(t, p.Client)()

	edited := harness.Request{Path: "/edited"}
	wantLimit := func(t *testing.T, limit string) {
		t.Helper()
		p.Expect(t, edited, 429).WantHeader(t, harness.Header{"X-RateLimit-Limit": limit})
	}
	p.Expect(t, edited, 200, 200, 429)

	t.Run("saved in place", func(t *testing.T) {
		p.edit(t, applied, func() { write(t, p.dir, policy.file, policy.text("3/h")) })
		p.Expect(t, edited, 200, 429)
	})
	t.Run("saved by a rename", func(t *testing.T) {
		p.edit(t, applied, func() {
			write(t, p.dir, "draft", policy.text("4/h"))
			must(t, os.Rename(filepath.Join(p.dir, "draft"), filepath.Join(p.dir, policy.file)))
		})
		p.Expect(t, edited, 200, 429)
	})
	for _, bad := range []struct {
		name, want string
		change     func()
	}{
		{"an error", "rules[4].limit", func() { write(t, p.dir, policy.file, policy.text("5/fortnight")) }},
		{"a missing file", "no such file", func() { must(t, os.Remove(filepath.Join(p.dir, policy.file))) }},
	} {
		t.Run(bad.name, func(t *testing.T) {
			if said := p.edit(t, notApplied, bad.change); !strings.Contains(said, bad.want) || !strings.Contains(said, policy.file+":") {
				t.Errorf("want the file's name and %q in:\n%s", bad.want, said)
			}
			wantLimit(t, "4")
		})
	}
	t.Run("mended", func(t *testing.T) {
		p.edit(t, applied, func() { write(t, p.dir, policy.file, policy.text("5/h")) })
		p.Expect(t, edited, 200, 429)
	})
	t.Run("a route that reads larger bodies", func(t *testing.T) {
		padded := func(size int) string { return `{"email": "ana@example.com"}` + strings.Repeat(" ", size-28) }
		p.Expect(t, harness.Request{Path: "/import", Body: padded(1001)}, 413)
		p.edit(t, applied, func() { write(t, p.dir, routeFile, routeRules("8/h", config.MaxBodyBytes)) })
		p.wantWholeBody(t, "/import", padded(1_100_000))
		p.wantWholeBody(t, "/import", padded(config.MaxBodyBytes))
		p.Expect(t, harness.Request{Path: "/import", Body: padded(100)}, 429)
	})
	t.Run("an error in a route", func(t *testing.T) {
		if said := p.edit(t, notApplied, func() { write(t, p.dir, routeFile, routeRules("often", 1)) }); !strings.Contains(said, routeFile+":2:40: rules[0].limit") {
			t.Errorf("want the route's file and line in:\n%s", said)
		}
	})

	sayOnWebsocket("after")
	sayOnCall("after")
	must(t, keptAlive.SetDeadline(time.Now().Add(patience)))
	keptAlive.Send(t, "GET /edited HTTP/1.1\r\nHost: shop\r\n\r\n")
	keptAlive.Response(t).WantHeader(t, harness.Header{"X-RateLimit-Limit": "5", "Connection": ""})
}

// keepBusy sends requests until stop is called. Each must pass.
func keepBusy(t *testing.T, client *harness.Client) (stop func()) {
	done := make(chan struct{})
	var sender sync.WaitGroup
	sender.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(5 * time.Millisecond):
			}
			if got, err := client.Send(t.Context(), harness.Request{Body: "{}"}); got.Status != 200 {
				t.Errorf("a request during the edits got %d, %v", got.Status, err)
				return
			}
		}
	})
	return func() {
		close(done)
		sender.Wait()
	}
}

package main

import (
	"bytes"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestRedisPageRendersWhatItSays(t *testing.T) {
	t.Chdir("../..")
	page, err := os.ReadFile("docs/redis.md")
	commands := regexp.MustCompile(`(?m)^weir (.*--(?:redis|webdis) ([\w.]+).*)$`).FindAllStringSubmatch(string(page), -1)
	if len(commands) == 0 {
		t.Fatalf("the page has no command: %v", err)
	}
	for _, command := range commands {
		var stdout, stderr bytes.Buffer
		if code := execute(t.Context(), strings.Fields(command[1]), nil, &stdout, &stderr); code != 0 || !strings.Contains(stdout.String(), command[2]) {
			t.Errorf("%s: exit %d, and no cluster for %s: %s", command[0], code, command[2], &stderr)
		}
	}
}

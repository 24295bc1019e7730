package main

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"

	"weir/e2e/harness"
	"weir/internal/build/lastrelease"
	"weir/internal/command/envoybin"
)

// printSetup says what is measured, how, and on what.
func printSetup(w io.Writer, s *scope, o options) {
	const version = `(\d+\.\d+\.\d+)`
	lines := [][]string{
		{"Setup", ""},
		{"Processor", fmt.Sprintf("%s; %d cores, shared by every process", inFile("/proc/cpuinfo", `model name\s*: (.*)`), runtime.NumCPU())},
		{"Load average at the start", inFile("/proc/loadavg", `(\S+)`)},
		{"Linux", inFile("/proc/sys/kernel/osrelease", version)},
		{"Envoy", inOutput(`/`+version+`/`, harness.Binary(s, envoybin.Newest), "--version") + ", one worker"},
		{"Redis", inOutput(version, "redis-server", "--version")},
		{"nginx", inOutput(version, nginxBinary(s), "-v")},
		{"wrk", inOutput(version, "wrk", "--version") + ", one thread"},
		{"Go", runtime.Version()},
		{"Source", inOutput(`^(\S+)\n$`, "git", "describe", "--tags", "--always", "--dirty")},
		{"Module", digest(s, o.module)},
	}
	if o.runsRelease() {
		lines = append(lines, []string{"Last release", fmt.Sprintf("commit %.7s, %s", lastrelease.Commit, digest(s, releasedModule(s)))})
	}
	if o.secondModule != "" {
		lines = append(lines, []string{"Second module", digest(s, o.secondModule)})
	}
	if o.peer != "" {
		lines = append(lines, []string{"envoyproxy/ratelimit", digest(s, o.peer)})
	}
	fmt.Fprintf(w, `# Benchmark

Medians of %d interleaved rounds of %s at %d connections. The workload at one connection has %d rounds, and the table of
latencies at one connection has %d. Each workload pools the rounds of %d start(s) of its proxies.
Ratios are taken within a round; their quartiles are in brackets.
The idle wasm filter is the SDK's default contexts, with all its HTTP callbacks exported. Weir's store timeout is %s.

`, o.rounds, o.roundLength, busyConnections, o.rounds*singleRoundsFactor, o.latencyRounds, o.starts, o.storeTimeout)
	printTable(w, lines)
}

func digest(s *scope, file string) string {
	content, err := os.ReadFile(file)
	s.check(err)
	sum := sha256.Sum256(content)
	return fmt.Sprintf("SHA-256 %x…", sum[:6])
}

func inFile(path, pattern string) string {
	text, _ := os.ReadFile(path) // what cannot be read is reported as unknown
	return firstGroup(pattern, text)
}

func inOutput(pattern, command string, args ...string) string {
	text, _ := exec.Command(command, args...).CombinedOutput() // wrk fails after it has printed its version
	return firstGroup(pattern, text)
}

func firstGroup(pattern string, text []byte) string {
	if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return "unknown"
}

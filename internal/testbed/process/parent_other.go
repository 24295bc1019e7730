//go:build !linux

package process

import "os/exec"

// dieWithParent has no kernel support here: a parent that is killed leaves its children running.
func dieWithParent(*exec.Cmd) {}

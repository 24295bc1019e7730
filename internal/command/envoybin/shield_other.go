//go:build !linux

package envoybin

import (
	"os/exec"
	"syscall"
)

// startShielded starts a command that a terminal's signals do not reach. The kernel here cannot make it die with its parent.
func startShielded(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return cmd.Start()
}

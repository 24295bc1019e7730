package envoybin

import (
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// startShielded starts a command that dies with the calling thread, and that neither a terminal's signals reach
// nor the SIGTERM that systemd sends to every process of a service. It leaves those signals blocked on the thread.
func startShielded(cmd *exec.Cmd) error {
	var blocked unix.Sigset_t
	for _, signal := range []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM} {
		blocked.Val[0] |= 1 << (signal - 1)
	}
	if err := unix.PthreadSigmask(unix.SIG_BLOCK, &blocked, nil); err != nil {
		return err
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	return cmd.Start()
}

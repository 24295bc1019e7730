package harness

import (
	"os/exec"
	"path/filepath"
	"sync"
)

var command struct {
	sync.Mutex
	path string
}

// Command returns the path of the weir command, which it builds once. The package needs [Main].
func Command(t TB) string {
	t.Helper()
	command.Lock()
	defer command.Unlock()
	if command.path == "" {
		path := filepath.Join(Lasting(t).TempDir(), "weir")
		if output, err := exec.Command("go", "build", "-o", path, "weir/cmd/weir").CombinedOutput(); err != nil {
			t.Fatalf("build the command: %v\n%s", err, output)
		}
		command.path = path
	}
	return command.path
}

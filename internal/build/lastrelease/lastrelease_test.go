package lastrelease

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestUnpack(t *testing.T) {
	dir := t.TempDir()
	history := exec.Command("sh", "-ec", `
		git init -q full && cd full
		for version in old new; do
			echo $version >version && git add version && git -c user.name=test -c user.email=test@example.com commit -qm $version
		done
		git clone -q --depth 1 "file://$PWD" ../shallow
		git rev-parse HEAD~`)
	history.Dir, history.Env = dir, []string{"PATH=" + os.Getenv("PATH")} // none of the developer's git settings
	output, err := history.Output()
	if err != nil {
		t.Fatal(err)
	}
	commit := strings.TrimSpace(string(output))

	for _, attempt := range []string{"first", "cached"} {
		source, err := unpack(filepath.Join(dir, "full"), commit)
		if err != nil {
			t.Fatal(err)
		}
		if version, err := os.ReadFile(filepath.Join(source, "version")); string(version) != "old\n" {
			t.Errorf("%s: unpacked %q, %v; want the old commit's file", attempt, version, err)
		}
	}
	if _, err := unpack(filepath.Join(dir, "shallow"), commit); err == nil || !strings.Contains(err.Error(), "git fetch --unshallow") {
		t.Errorf("in a shallow clone: got %v, want advice to fetch the history", err)
	}
}

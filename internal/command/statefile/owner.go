package statefile

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
)

// An Owner is what makes a proxy the same one after a restart. The policy's content has no part in that, so it may be edited.
type Owner struct {
	// Policy is the absolute path of the policy's file, or "-" for standard input.
	Policy string
	Listen netip.AddrPort
}

const extension = ".state"

// Dir returns Weir's directory in the user's state directory.
func Dir() (string, error) {
	if base := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(base) { // The specification has any other value ignored.
		return filepath.Join(base, "weir"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("%w, and neither is $XDG_STATE_HOME", err)
	}
	return filepath.Join(home, ".local", "state", "weir"), nil
}

// pathIn returns the owner's file: the one with its name, or else one that it wrote under another spelling.
func (o Owner) pathIn(dir string) string {
	sum := sha256.Sum256([]byte(o.Policy + "\x00" + o.Listen.String()))
	port := fmt.Sprintf("%d-", o.Listen.Port())
	own := filepath.Join(dir, fmt.Sprintf("%s%x%s", port, sum[:8], extension))
	if _, err := os.Lstat(own); err == nil {
		return own
	}
	entries, _ := os.ReadDir(dir) // Saving reports a directory that cannot be used.
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), port) || !strings.HasSuffix(entry.Name(), extension) {
			continue
		}
		path := filepath.Join(dir, entry.Name())
		if other, _, err := read(path); err == nil && o.isSameAs(other) {
			return path
		}
	}
	return own
}

// isSameAs allows for symbolic links, and for a move between one address and all. Those two cannot have one port at once.
func (o Owner) isSameAs(other Owner) bool {
	ours, theirs := o.Listen.Addr(), other.Listen.Addr()
	if ours != theirs && !ours.IsUnspecified() && !theirs.IsUnspecified() {
		return false
	}
	if o.Policy == other.Policy {
		return true
	}
	ourFile, ourErr := os.Stat(o.Policy)
	theirFile, theirErr := os.Stat(other.Policy)
	return ourErr == nil && theirErr == nil && os.SameFile(ourFile, theirFile)
}

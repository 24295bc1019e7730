package statefile

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io/fs"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"weir/limiter/table"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func ownerOf(policy, listen string) Owner { return Owner{policy, netip.MustParseAddrPort(listen)} }

var (
	someOwner  = ownerOf("/p.json", "127.0.0.1:80")
	someValues = table.Values{"b": {0, 0xff}, "a": []byte("x")}
)

const version1 = "5745495253544154" + "01000000" + // WEIRSTAT, and the version
	"07" + "2f702e6a736f6e" + "0c" + "3132372e302e302e313a3830" + // the owner
	"0161" + "0178" + "0162" + "0200ff" + // the values
	"217a5c0a" // CRC-32C

func TestVersion1OfTheStateFile(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state", "weir")
	file := Open(dir, someOwner)
	defer file.Close()
	must(t, file.Save(someValues))

	path := filepath.Join(dir, "80-02949cd163348f85.state")
	data, err := os.ReadFile(path)
	if got := hex.EncodeToString(data); err != nil || got != version1 {
		t.Fatalf("the file has %s (%v), want %s", got, err, version1)
	}
	if values, err := file.Load(); err != nil || !maps.EqualFunc(values, someValues, bytes.Equal) {
		t.Errorf("loaded %v, %v", values, err)
	}
	for path, want := range map[string]fs.FileMode{dir: 0o700, path: 0o600} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v; want the mode %v", path, info, err, want)
		}
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 2 {
		t.Errorf("want the file and its lock, got %v", entries)
	}
}

func TestEveryCutAndEveryChangedByteIsNoticed(t *testing.T) {
	whole := encode(someOwner, someValues)
	for i := range whole {
		changed := bytes.Clone(whole)
		changed[i] ^= 0x10
		for _, data := range [][]byte{whole[:i], changed} {
			if _, _, err := decode(data); err == nil {
				t.Errorf("%x was read", data)
			}
		}
	}
	whole[len(magic)] = 2
	if _, _, err := decode(whole); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a later format: %v", err)
	}
}

func TestWhichProxyIsTheSame(t *testing.T) {
	dir, work := t.TempDir(), t.TempDir()
	policy, other, link := filepath.Join(work, "a.json"), filepath.Join(work, "b.json"), filepath.Join(t.TempDir(), "link")
	must(t, errors.Join(os.WriteFile(policy, nil, 0o600), os.WriteFile(other, nil, 0o600), os.Symlink(work, link)))
	first := Open(dir, ownerOf(policy, "127.0.0.1:80"))
	defer first.Close()
	must(t, first.Save(someValues))

	for owner, isSame := range map[Owner]bool{
		ownerOf(policy, "127.0.0.1:80"):                        true,
		ownerOf(filepath.Join(link, "a.json"), "127.0.0.1:80"): true,
		ownerOf(policy, "0.0.0.0:80"):                          true,
		ownerOf(policy, "127.0.0.1:8080"):                      false,
		ownerOf(policy, "127.0.0.2:80"):                        false,
		ownerOf(other, "127.0.0.1:80"):                         false,
		ownerOf("-", "127.0.0.1:80"):                           false,
	} {
		file := Open(dir, owner)
		values, err := file.Load()
		lockErr := file.Lock()
		if err != nil || (len(values) > 0) != isSame || errors.Is(lockErr, ErrInUse) != isSame {
			t.Errorf("%v: loaded %v, %v; locking gave %v; want the first one's file: %t", owner, values, err, lockErr, isSame)
		}
		file.Close()
	}
}

func TestAFileHasOneWriterAtATime(t *testing.T) {
	dir := t.TempDir()
	first, second := Open(dir, someOwner), Open(dir, someOwner)
	defer second.Close()
	must(t, first.Lock())
	must(t, os.RemoveAll(dir))
	must(t, first.Save(someValues))
	if err := second.Save(nil); !errors.Is(err, ErrInUse) {
		t.Errorf("a second writer got %v", err)
	}
	first.Close()
	must(t, second.AwaitLock(t.Context()))
	must(t, second.Save(nil))
}

func TestTheStateDirectory(t *testing.T) {
	t.Setenv("HOME", "/home/ana")
	for value, want := range map[string]string{"/var/lib": "/var/lib/weir", "": "/home/ana/.local/state/weir", "relative": "/home/ana/.local/state/weir"} {
		t.Setenv("XDG_STATE_HOME", value)
		if got, err := Dir(); got != want {
			t.Errorf("with %q: got %q, %v; want %q", value, got, err, want)
		}
	}
}

package main

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"weir/config"
	"weir/internal/command/policyfile"
)

// stdinPath stands for standard input, in place of a file.
const stdinPath = "-"

var errStdinTwice = errors.New("standard input can be read only once, but - is given twice")

func readPolicy(cmd *cobra.Command, path string) (*policyfile.File, error) {
	name, data, err := readInput(cmd, path, config.MaxPolicyBytes)
	if err != nil {
		return nil, err
	}
	return policyfile.Decode(name, data)
}

// readInput reads a file or standard input, up to a byte past the limit, so that the caller can tell that there is too much.
// If a file under policies/ is missing, it reads the installed copy.
func readInput(cmd *cobra.Command, path string, limit int64) (name string, data []byte, err error) {
	name, input := "<stdin>", cmd.InOrStdin()
	if path != stdinPath {
		file, err := os.Open(path)
		if errors.Is(err, fs.ErrNotExist) && strings.HasPrefix(filepath.ToSlash(filepath.Clean(path)), "policies/") {
			if shipped, found := installedFile(path); found {
				cmd.PrintErrf("note: there is no %s here, so this reads %s\n", path, shipped)
				file, err = os.Open(shipped)
			}
		}
		if err != nil {
			return "", nil, err
		}
		defer file.Close()
		name, input = file.Name(), file
	}
	data, err = io.ReadAll(io.LimitReader(input, limit+1))
	return name, data, err
}

// checkStdinOnce fails if more than one of the paths is standard input.
func checkStdinOnce(paths []string) error {
	if first := slices.Index(paths, stdinPath); first >= 0 && slices.Contains(paths[first+1:], stdinPath) {
		return errStdinTwice
	}
	return nil
}

// executable is a variable so that a test can install the command somewhere.
var executable = os.Executable

// installedFile returns the path of a file that came with this command:
// beside it in dist/ or an archive, or where make install put it.
func installedFile(name string) (path string, found bool) {
	self, err := executable()
	if err == nil {
		self, err = filepath.EvalSymlinks(self)
	}
	if err != nil {
		return "", false
	}
	for _, dir := range []string{".", "../share/weir"} {
		path := filepath.Join(filepath.Dir(self), dir, name)
		if _, err := os.Stat(path); err == nil {
			return path, true
		}
	}
	return "", false
}

package supervisor

import (
	"context"
	"crypto/sha256"
	"maps"
	"os"
	"time"
)

// pollPeriod is how often the files are read. Reading them, unlike a watch on their inodes, follows every way of saving:
// in place, by a rename, through a symbolic link, or from outside a container.
const pollPeriod = 250 * time.Millisecond

// A snapshot maps the paths of files to what they contained.
type snapshot map[string]fingerprint

// A fingerprint is zero for a file that could not be read.
type fingerprint [sha256.Size]byte

func (s snapshot) add(path string) {
	s[path] = fingerprint{}
	if content, err := os.ReadFile(path); err == nil {
		s[path] = sha256.Sum256(content)
	}
}

func (s snapshot) retake() snapshot {
	now := snapshot{}
	for path := range s {
		now.add(path)
	}
	return now
}

// awaitEdit returns when the files differ from s, and have stayed the same for one period, so that a save is not read half done.
func (s snapshot) awaitEdit(ctx context.Context) error {
	for previous := s; ; {
		if err := sleep(ctx, pollPeriod); err != nil {
			return err
		}
		now := s.retake()
		if !maps.Equal(now, s) && maps.Equal(now, previous) {
			return nil
		}
		previous = now
	}
}

// canReadTwice is false for standard input and for a pipe.
func canReadTwice(path string) bool {
	info, err := os.Stat(path)
	return path != "-" && (err != nil || info.Mode().IsRegular())
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

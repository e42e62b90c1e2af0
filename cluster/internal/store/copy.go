package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// copyPrefix begins the name of each subdirectory that KeepCopy makes.
const copyPrefix = "before-recover-"

// KeepCopy copies the directory's files into a new subdirectory, which is a data
// directory in its own right, and returns its path. It lies inside because a node
// can often write nowhere else. Nothing may write to d meanwhile.
func (d *Dir) KeepCopy(now time.Time) (path string, err error) {
	path = d.file(copyPrefix + now.UTC().Format("20060102T150405.000Z"))
	unfinished, err := os.MkdirTemp(d.Path, "*.tmp") // a name that the next start sweeps away
	if err == nil {
		defer os.RemoveAll(unfinished)
		err = copyTree(d.Path, unfinished, false)
	}
	if err == nil {
		err = errors.Join(os.Rename(unfinished, path), syncDir(d.Path))
	}
	if err != nil {
		return "", fmt.Errorf("cannot keep a copy of data directory %s, so nothing was changed: %w", d.Path, err)
	}
	return path, nil
}

// copyTree fills the directory to, durably. Files that never change are linked where that is possible.
func copyTree(from, to string, immutable bool) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	for _, e := range entries {
		name := e.Name()
		source, target := filepath.Join(from, name), filepath.Join(to, name)
		if strings.HasPrefix(name, copyPrefix) || strings.HasSuffix(name, ".tmp") || name == "lost+found" {
			continue
		}
		info, err := os.Stat(source) // through a symbolic link, as the node reads it
		switch {
		case errors.Is(err, fs.ErrNotExist):
			continue
		case err != nil:
		case info.IsDir():
			if err = os.Mkdir(target, 0o700); err == nil {
				err = copyTree(source, target, immutable || name == snapshotsDir)
			}
		case info.Mode().IsRegular() && (!immutable || os.Link(source, target) != nil):
			err = copyFile(source, target)
		}
		if err != nil {
			return err
		}
	}
	return syncDir(to)
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Sync(), target.Close())
}

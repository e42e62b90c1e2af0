package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const asidePrefix = "before-rejoin-"

// SetAside moves a stopped node's files, all but its journal, into a new
// subdirectory and returns that. The node then starts as a new one. It reads
// none of the files, so they may be damaged, and it works in a mount point,
// which could not be renamed.
func SetAside(path string, now time.Time) (aside string, err error) {
	d := &Dir{Path: path, Disk: newDisk(path, 0, func(error) {})}
	defer d.Close()
	if err := d.acquire(); err != nil {
		return "", err
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return "", err
	}
	var names []string
	for _, e := range entries {
		// Earlier copies stay where their commands said that they are.
		if name := e.Name(); name != journalFile && name != "lost+found" && !strings.HasPrefix(name, "before-") {
			names = append(names, name)
		}
	}
	if !slices.Contains(names, logFile) && !slices.Contains(names, formatFile) {
		return "", fmt.Errorf("data directory %s holds no node's data, so nothing was changed", path)
	}
	// With its log gone and formatFile still there, a directory counts as damaged.
	// So after a crash in between no node starts on half of its data.
	turn := map[string]int{logFile: -1, formatFile: 1}
	slices.SortStableFunc(names, func(a, b string) int { return turn[a] - turn[b] })

	aside = d.file(asidePrefix + now.UTC().Format("20060102T150405.000Z"))
	if err := os.Mkdir(aside, 0o700); err != nil {
		return "", err
	}
	for _, name := range names {
		if err := os.Rename(d.file(name), filepath.Join(aside, name)); err != nil {
			return "", err
		}
		if err := errors.Join(syncDir(aside), syncDir(path)); err != nil {
			return "", err
		}
	}
	return aside, nil
}

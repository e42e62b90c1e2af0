package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/faults"
)

// firstFormat is the format of a new directory, whatever release makes it.
const firstFormat = 1

// A directory with a WAL needs a release that reads walFormat, whatever its
// cluster's format. So formatFile never says less, and the cluster's format is under
// walFormatKey in logFile.
const (
	walFormat    = 2
	walFormatKey = "dsm/format"
)

// formatCell is the cluster's format, as it is on disk.
type formatCell struct {
	raising sync.Mutex
	value   atomic.Int64
}

// Format returns the highest format that the node has seen its cluster in. A
// release that does not read that format refuses the directory.
func (d *Dir) Format() int { return int(d.format.value.Load()) }

// RaiseFormat records durably that the cluster has reached format. It never lowers it.
func (d *Dir) RaiseFormat(format int) error {
	if format <= d.Format() {
		return nil
	}
	d.format.raising.Lock()
	defer d.format.raising.Unlock()
	if format <= d.Format() {
		return nil
	}
	if err := d.Disk.write(faults.Identity, func() error { return d.writeFormat(format) }); err != nil {
		return err
	}
	d.format.value.Store(int64(format))
	return nil
}

// checkFormat reads formatFile. A directory without one has not been set up.
func (d *Dir) checkFormat() (established bool, err error) {
	text, err := os.ReadFile(d.file(formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, fmt.Errorf("cannot read the data directory: %w", err)
	}
	format, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || format < firstFormat {
		return false, Damaged(d.Path, fmt.Errorf("%s does not hold a version number", formatFile))
	}
	return true, d.takeFormat(format)
}

func (d *Dir) loadWALFormat() error {
	text, _ := d.Stable.db.Get([]byte(walFormatKey)) // a missing one is no number either
	format, err := strconv.Atoi(string(text))
	if err != nil || format < firstFormat {
		return Damaged(d.Path, fmt.Errorf("%s has lost the cluster's format", logFile))
	}
	return d.takeFormat(format)
}

func (d *Dir) takeFormat(format int) error {
	if format > fsm.FormatVersion {
		return clusterapi.Permanent(fmt.Errorf("data directory %s has format %d, which is newer than this dsm can read (%d); run a newer dsm", d.Path, format, fsm.FormatVersion))
	}
	d.format.value.Store(int64(format))
	return nil
}

func (d *Dir) writeFormat(format int) error {
	if d.Engine == WAL {
		if err := d.Stable.db.Set([]byte(walFormatKey), []byte(strconv.Itoa(format))); err != nil {
			return err
		}
		format = max(format, walFormat)
	}
	f, err := os.CreateTemp(d.Path, "*.tmp")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(f, format)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	// The other files' names must be durable before this one's. So should the
	// directory's own, but its parent may be closed to this user.
	_ = syncDir(filepath.Dir(filepath.Clean(d.Path)))
	if err := d.lock.Sync(); err != nil {
		return err
	}
	return errors.Join(os.Rename(f.Name(), d.file(formatFile)), d.lock.Sync())
}

// Package store is a node's data directory: its identity, Raft's log and
// snapshots, and the journal of revocations that await a quorum.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"golang.org/x/sys/unix"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

const (
	// formatFile is written last when a directory is set up. Once it exists, a
	// missing file is damage and not a fresh start.
	formatFile    = "FORMAT"
	logFile       = "raft.db"
	journalFile   = "journal.db"
	snapshotsDir  = "snapshots" // Raft's choice
	keptSnapshots = 2
)

// Config says how to open a directory.
type Config struct {
	Path string
	// Fingerprints stand for the configured cluster secrets. One of them must
	// have been in use the last time.
	Fingerprints [][]byte
	MinFree      uint64
	// Engine keeps the log of a new directory. The default is Bolt.
	Engine string
	// MaxMapped is about how much of the log's file may be resident. Zero means all.
	MaxMapped uint64
	// Fatal is told of a fault after which the process must end.
	Fatal  func(error)
	Logger hclog.Logger

	segmentSize int // tests shrink it
}

// Dir is an open, locked data directory. It is the one way to a node's files,
// for the running node and for offline tools alike. No field exposes the engine
// that is under it, and every durable write has its kill points here.
type Dir struct {
	Path      string
	Engine    string // Bolt or WAL, for as long as the directory lasts
	Disk      *Disk
	Log       *Log
	Stable    *Stable
	Snapshots *Snapshots
	Journal   *Journal

	lock     *os.File
	identity identityCell
	format   formatCell
}

// Damaged describes damage to the directory at path, and the way out. A new
// directory takes over a journal that it finds.
func Damaged(path string, cause error) error {
	return clusterapi.Permanent(fmt.Errorf("data directory %s is damaged: %w; move it aside and keep it, then rejoin as a new node, or restore a backup, "+
		"in a directory that holds only a copy of %s (if that is whole), which may have revocations that no other node has", path, cause, journalFile))
}

// Open locks the directory, setting it up if it is new, and counts one more boot.
func Open(cfg Config) (_ *Dir, err error) {
	if err := os.MkdirAll(cfg.Path, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data directory: %w", err)
	}
	d := &Dir{Path: cfg.Path, Disk: newDisk(cfg.Path, cfg.MinFree, cfg.Fatal)}
	defer func() {
		if err != nil {
			d.Close()
		}
	}()
	if err := d.acquire(); err != nil {
		return nil, err
	}
	established, err := d.checkFormat()
	if err != nil {
		return nil, err
	}
	if err := d.openFiles(established, cfg); err != nil {
		return nil, err
	}
	if err := d.boot(established, cfg.Fingerprints); err != nil {
		return nil, err
	}
	if err := d.Stable.undoHalfBootstrap(d.Log); err != nil {
		return nil, err
	}
	if !established {
		return d, d.RaiseFormat(firstFormat)
	}
	return d, nil
}

func (d *Dir) acquire() (err error) {
	if d.lock, err = os.Open(d.Path); err != nil {
		return fmt.Errorf("cannot open the data directory: %w", err)
	}
	kind := unix.LOCK_EX
	if d.Disk.readOnly {
		kind = unix.LOCK_SH
	}
	switch err := unix.Flock(int(d.lock.Fd()), kind|unix.LOCK_NB); {
	case errors.Is(err, unix.EWOULDBLOCK) && d.Disk.readOnly:
		return fmt.Errorf("data directory %s is locked: it is in use by a running node or another dsm process; stop that first, or ask it with `dsm status`", d.Path)
	case errors.Is(err, unix.EWOULDBLOCK):
		return fmt.Errorf("data directory %s is locked: it is in use by another dsm process", d.Path)
	case err != nil:
		return fmt.Errorf("cannot lock data directory %s: %w", d.Path, err)
	}
	return nil
}

func (d *Dir) openFiles(established bool, cfg Config) (err error) {
	for _, name := range []string{logFile, journalFile} {
		if info, err := os.Stat(d.file(name)); !established && (err != nil || info.Size() == 0) {
			continue
		}
		if err := d.checkFile(name); err != nil {
			return err
		}
	}
	// Raft makes its files readable by all, and never removes unfinished ones.
	if err := os.MkdirAll(d.file(snapshotsDir), 0o700); err != nil {
		return fmt.Errorf("cannot create the snapshot directory: %w", err)
	}
	if err := errors.Join(sweep(d.Path), sweep(d.file(snapshotsDir))); err != nil {
		return fmt.Errorf("cannot clean the data directory: %w", err)
	}
	files, err := raft.NewFileSnapshotStoreWithLogger(d.Path, keptSnapshots, cfg.Logger)
	if err != nil {
		return err
	}
	if err := d.openStores(files, established, cfg); err != nil {
		return err
	}
	// A node joins a cluster only once its directory is whole, whatever has become of FORMAT.
	if _, err := os.Stat(d.file(journalFile)); err != nil {
		if id, _ := d.loadIdentity(false); id.Cluster != "" {
			return Damaged(d.Path, fmt.Errorf("%s: %w", journalFile, err))
		}
	}
	return d.loadJournal()
}

func (d *Dir) checkFile(name string) error {
	if err := inspect(d.file(name)); errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("cannot read the data directory: %w", err)
	} else if err != nil {
		return Damaged(d.Path, fmt.Errorf("%s: %w", name, err))
	}
	return nil
}

func (d *Dir) loadJournal() (err error) {
	if d.Journal, err = openJournal(d.file(journalFile), d.Disk, d.RaiseFormat); err != nil {
		return Damaged(d.Path, fmt.Errorf("%s: %w", journalFile, err))
	}
	return nil
}

// sweep removes what a crash left unfinished: names of digits and dashes that end in ".tmp".
func sweep(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if stem, ok := strings.CutSuffix(e.Name(), ".tmp"); ok && strings.Trim(stem, "0123456789-") == "" {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, e.Name())))
		}
	}
	return err
}

// Scratch returns a file that vanishes when it is closed.
func (d *Dir) Scratch() (*os.File, error) {
	f, err := os.CreateTemp(d.Path, "*.tmp")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(f.Name()); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func (d *Dir) file(name string) string { return filepath.Join(d.Path, name) }

// Close closes the files and unlocks the directory.
func (d *Dir) Close() error {
	var err error
	if d.Journal != nil {
		err = d.Journal.db.Close()
	}
	if d.Log != nil {
		err = errors.Join(err, d.Log.entries.Close())
	}
	if d.Stable != nil {
		err = errors.Join(err, d.Stable.db.Close())
	}
	if d.lock != nil {
		err = errors.Join(err, d.lock.Close())
	}
	return err
}

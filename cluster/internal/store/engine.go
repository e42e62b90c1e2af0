package store

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/dsm-cluster/dsm/internal/faults"
)

// The engines that can keep the log, by their names in node.log_store.
const (
	Bolt = "bolt"
	WAL  = "wal"
)

// walMark is the index of the only entry in bolt's log, if the real log is a WAL. The
// entry has no checksum, so a release that knows no WAL stops at it, even if
// formatFile has been lost.
const walMark = math.MaxUint64

// openStores is the one place that chooses the engine under the log, for reading and for writing.
func (d *Dir) openStores(snapshots raft.SnapshotStore, established bool, cfg Config) error {
	bolt, err := raftboltdb.New(raftboltdb.Options{Path: d.file(logFile), BoltOptions: boltOptions(d.Disk.readOnly), MsgpackUseNewTimeFormat: true})
	if err != nil {
		return fmt.Errorf("cannot open the log in the data directory: %w", err)
	}
	d.Stable = &Stable{db: bolt, disk: d.Disk}
	d.Snapshots = &Snapshots{SnapshotStore: snapshots, path: d.file(snapshotsDir), fatal: d.Disk.fatal}
	if d.Engine, err = d.chooseEngine(established, cfg.Engine); err != nil {
		return err
	}
	var entries entryStore
	if d.Engine == WAL {
		entries, err = d.walEntries(established, cmp.Or(cfg.segmentSize, walSegmentSize))
	} else {
		entries, err = openBolt(bolt, cfg.MaxMapped)
	}
	if err != nil {
		return err
	}
	d.Log = &Log{entries: entries, disk: d.Disk, snapshots: d.Snapshots}
	return nil
}

// chooseEngine gives the wanted engine only to a directory that has no identity yet.
func (d *Dir) chooseEngine(established bool, wanted string) (string, error) {
	bolt := d.Stable.db
	last, err := bolt.LastIndex()
	if err != nil {
		return "", Damaged(d.Path, fmt.Errorf("%s: %w", logFile, err))
	}
	// Either sign will do. To take a WAL for an empty bolt log would lose every entry.
	if _, err := bolt.Get([]byte(catalogKey)); err == nil || last == walMark {
		return WAL, nil
	}
	if _, err := bolt.Get([]byte(identityKey)); wanted != WAL || established || last > 0 || !errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return Bolt, nil
	}
	return WAL, d.Disk.write(faults.Identity, func() error { return bolt.StoreLog(&raft.Log{Index: walMark}) })
}

func (d *Dir) walEntries(established bool, segmentSize int) (*walEntries, error) {
	files := &walFiles{dir: d.file(walDir), disk: d.Disk}
	if established {
		if err := d.loadWALFormat(); err != nil {
			return nil, err
		}
	} else if !d.Disk.readOnly {
		if err := errors.Join(os.MkdirAll(files.dir, 0o700), d.lock.Sync()); err != nil {
			return nil, fmt.Errorf("cannot create the log's directory: %w", err)
		}
	}
	catalog, err := loadCatalog(d.Stable.db, files, established || d.Disk.readOnly)
	if err != nil {
		return nil, err
	}
	return openWAL(catalog, d.Snapshots, segmentSize)
}

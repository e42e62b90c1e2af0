package store

import (
	"errors"
	"fmt"
	"sync"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	wal "github.com/hashicorp/raft-wal"
	"github.com/hashicorp/raft-wal/segment"
)

const (
	walDir = "wal"
	// walSegmentSize is a quarter of the library's default. A segment takes its
	// whole size at once, and is freed only when all its entries have been deleted.
	walSegmentSize = 16 << 20
	// maxWALEntry leaves room for an entry's other fields. The library would write a
	// larger entry, and then refuse to read it.
	maxWALEntry = segment.MaxEntrySize - 1<<10
)

// walEntries is the entryStore that appends to segment files, with one sync for
// each append where bolt needs two.
type walEntries struct {
	// removing is exclusive for whatever closes files, which the library
	// may do under a reader.
	removing  sync.RWMutex
	log       *wal.WAL
	catalog   *walCatalog
	snapshots *Snapshots
}

// openWAL reads every segment through. Unless the disk is read-only, it then
// mends what a crash has left.
func openWAL(catalog *walCatalog, snapshots *Snapshots, segmentSize int) (*walEntries, error) {
	files := catalog.files
	if err := catalog.check(); err != nil {
		return nil, err
	}
	if !files.disk.readOnly {
		if err := catalog.mend(); err != nil {
			return nil, err
		}
	}
	// It logs only failures of the catalog and the files, which the Disk reports.
	log, err := wal.Open(files.dir, wal.WithMetaStore(catalog), wal.WithSegmentFiler(walFiler{segment.NewFiler(files.dir, files), files}),
		wal.WithSegmentSize(segmentSize), wal.WithLogger(hclog.NewNullLogger()))
	if err != nil {
		return nil, files.unreadable(walDir, err)
	}
	return &walEntries{log: log, catalog: catalog, snapshots: snapshots}, nil
}

func (w *walEntries) FirstIndex() (uint64, error) {
	w.removing.RLock()
	defer w.removing.RUnlock()
	return w.log.FirstIndex()
}

func (w *walEntries) LastIndex() (uint64, error) {
	w.removing.RLock()
	defer w.removing.RUnlock()
	return w.log.LastIndex()
}

func (w *walEntries) GetLog(index uint64, e *raft.Log) (err error) {
	w.removing.RLock()
	defer w.removing.RUnlock()
	// The library still finds the deleted entries of its newest segment.
	if first, err := w.log.FirstIndex(); err != nil {
		return err
	} else if first == 0 || index < first {
		return raft.ErrLogNotFound
	}
	defer func() {
		if r := recover(); r != nil { // its decoder trusts the lengths that it reads
			err = fmt.Errorf("the entry is unreadable (%v)", r)
		}
	}()
	if err = w.log.GetLog(index, e); errors.Is(err, wal.ErrNotFound) {
		return raft.ErrLogNotFound
	}
	return err
}

func (w *walEntries) StoreLog(e *raft.Log) error { return w.StoreLogs([]*raft.Log{e}) }

func (w *walEntries) StoreLogs(entries []*raft.Log) error {
	if len(entries) == 0 {
		return nil
	}
	for _, e := range entries {
		if len(e.Data) > maxWALEntry {
			return fmt.Errorf("log entry %d has %d bytes, and the most is %d", e.Index, len(e.Data), maxWALEntry)
		}
	}
	if err := w.closeGap(entries[0].Index); err != nil {
		return err
	}
	w.removing.RLock()
	defer w.removing.RUnlock()
	return w.log.StoreLogs(entries)
}

// closeGap empties the log if a snapshot lies between its end and next, since the
// library takes only consecutive entries. Any other gap is left for it to refuse.
func (w *walEntries) closeGap(next uint64) error {
	last, err := w.LastIndex()
	if err != nil || last == 0 || next <= last+1 {
		return err
	}
	snapshot, err := w.snapshots.Newest()
	if err != nil || next > snapshot.Index+1 {
		return err
	}
	return w.DeleteRange(0, last)
}

// DeleteRange takes only a range that includes the first entry or the last.
func (w *walEntries) DeleteRange(from, to uint64) error {
	w.removing.Lock()
	defer w.removing.Unlock()
	return w.log.DeleteRange(from, to)
}

// compactionStep has no limit: a deletion is one write of the catalog, however long.
func (*walEntries) compactionStep() uint64 { return 0 }

// ReleaseMemory has nothing to do, since no file is mapped.
func (*walEntries) ReleaseMemory() {}

func (w *walEntries) Close() error {
	w.removing.Lock()
	defer w.removing.Unlock()
	last, err := w.log.LastIndex()
	if errors.Is(err, wal.ErrClosed) {
		return nil
	}
	if err := w.log.Close(); err != nil {
		return err
	}
	w.catalog.noteStop(last)
	return nil
}

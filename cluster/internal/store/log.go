package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/faults"
)

// entryStore is the engine that keeps the log's entries on disk. It need not
// check them or guard its writes, since Log does both for any engine.
type entryStore interface {
	raft.LogStore
	io.Closer
	ReleaseMemory()
	// compactionStep is the most entries to delete at once. Zero means no limit.
	compactionStep() uint64
}

// Log is Raft's log, whatever the engine under it. It adds a checksum to each
// entry, and sends every write through the Disk.
type Log struct {
	entries   entryStore
	disk      *Disk
	snapshots *Snapshots
	last      atomic.Pointer[Arrival]
}

// Arrival says when a command reached this node's log.
type Arrival struct {
	Index, Term uint64
	At          mono.Time
}

// LastArrival describes the newest command stored since the process started.
func (l *Log) LastArrival() Arrival {
	if a := l.last.Load(); a != nil {
		return *a
	}
	return Arrival{}
}

// ReleaseMemory lets go of whatever the engine keeps in memory and can read again.
func (l *Log) ReleaseMemory() { l.entries.ReleaseMemory() }

// FirstIndex implements raft.LogStore.
func (l *Log) FirstIndex() (uint64, error) { return l.entries.FirstIndex() }

// LastIndex implements raft.LogStore.
func (l *Log) LastIndex() (uint64, error) { return l.entries.LastIndex() }

// Last is the position of the newest entry, whether that is in the log or only in
// a snapshot. It is what Raft compares in an election, and zero if nothing is stored.
func (l *Log) Last() (index, term uint64, err error) {
	var last raft.Log
	if index, err = l.LastIndex(); err == nil && index > 0 {
		err = l.GetLog(index, &last)
	}
	if err != nil {
		return 0, 0, err
	}
	snapshot, err := l.snapshots.Newest()
	if snapshot.Index > last.Index {
		return snapshot.Index, snapshot.Term, err
	}
	return last.Index, last.Term, err
}

func checksum(e *raft.Log) []byte {
	head := binary.BigEndian.AppendUint64(make([]byte, 0, 17), e.Index)
	head = append(binary.BigEndian.AppendUint64(head, e.Term), byte(e.Type))
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.ChecksumIEEE(head), crc32.IEEETable, e.Data))
}

// StoreLog implements raft.LogStore.
func (l *Log) StoreLog(e *raft.Log) error { return l.StoreLogs([]*raft.Log{e}) }

// StoreLogs implements raft.LogStore.
func (l *Log) StoreLogs(entries []*raft.Log) error {
	now := mono.Now()
	summed := make([]*raft.Log, len(entries))
	for i, e := range entries {
		c := *e
		c.Extensions = checksum(e)
		summed[i] = &c
		if e.Type == raft.LogCommand {
			l.last.Store(&Arrival{Index: e.Index, Term: e.Term, At: now})
		}
	}
	return l.disk.writeForRaft(faults.Log, func() error { return l.entries.StoreLogs(summed) })
}

// GetLog implements raft.LogStore. A damaged entry is fatal.
func (l *Log) GetLog(index uint64, e *raft.Log) error {
	err := l.entries.GetLog(index, e)
	switch {
	case err == raft.ErrLogNotFound: //nolint:errorlint // Raft compares it the same way
		return err
	case err == nil && e.Index == index && bytes.Equal(e.Extensions, checksum(e)):
		e.Extensions = nil
		return nil
	}
	err = Damaged(l.disk.dir, fmt.Errorf("log entry %d fails its checksum", index))
	l.disk.fatal(err)
	return err
}

// DeleteRange implements raft.LogStore. A range that starts after the newest
// snapshot is a conflicting tail, and goes at once. Any other is compaction,
// which goes in steps and ends with the snapshot: after an install Raft asks
// for the whole log to go, yet still counts on the entries beyond it.
func (l *Log) DeleteRange(from, to uint64) error {
	snapshot, err := l.snapshots.Newest()
	if err != nil {
		return err
	}
	step := to - from + 1
	if from <= snapshot.Index {
		to, step = min(to, snapshot.Index), cmp.Or(l.entries.compactionStep(), step)
	}
	for ; from <= to && err == nil; from += step {
		err = l.disk.writeForRaft(faults.Log, func() error { return l.entries.DeleteRange(from, min(to, from+step-1)) })
	}
	return err
}

// DropSuperseded finishes an install that a crash cut short, by deleting the
// entries that the snapshot replaced and those that follow on from them. They may
// never have been committed. Call it only before Raft starts.
func (l *Log) DropSuperseded(snapshot raft.SnapshotMeta) error {
	first, err := l.FirstIndex()
	if err != nil || first == 0 {
		return err
	}
	last, err := l.LastIndex()
	if err != nil {
		return err
	}
	head, tail, err := l.superseded(snapshot)
	if err != nil || !head {
		return err
	}
	// The tail goes first, so that after another crash the mismatch still shows.
	if tail {
		if err := l.DeleteRange(snapshot.Index+1, last); err != nil {
			return err
		}
	}
	if first > snapshot.Index {
		return nil
	}
	return l.DeleteRange(first, snapshot.Index)
}

// superseded reports whether the entries up to the snapshot, and those after it, are of another history.
func (l *Log) superseded(snapshot raft.SnapshotMeta) (head, tail bool, err error) {
	covered, coveredErr := l.termAt(snapshot.Index)
	next, nextErr := l.termAt(snapshot.Index + 1)
	if err := cmp.Or(coveredErr, nextErr); err != nil || covered == snapshot.Term {
		return false, false, err
	}
	// Terms never fall within one history.
	return true, next != 0 && (covered != 0 || next < snapshot.Term), nil
}

// End is Last as it will be after DropSuperseded. It is for a log that Raft is not using.
func (l *Log) End() (end clusterapi.Position, err error) {
	snapshot, err := l.snapshots.Newest()
	if err != nil {
		return end, err
	}
	head, tail, err := l.superseded(snapshot)
	if err != nil {
		return end, err
	}
	end.Index, end.Term, err = l.Last()
	if tail || head && end.Index == snapshot.Index {
		end = clusterapi.Position{Term: snapshot.Term, Index: snapshot.Index}
	}
	return end, err
}

// termAt is zero if the log has no such entry.
func (l *Log) termAt(index uint64) (uint64, error) {
	var entry raft.Log
	if err := l.GetLog(index, &entry); !errors.Is(err, raft.ErrLogNotFound) {
		return entry.Term, err
	}
	return 0, nil
}

// IsMonotonic makes Raft clear the log when it installs a snapshot. Otherwise
// it keeps older entries, uncommitted ones too, and could later replicate them.
func (*Log) IsMonotonic() bool { return true }

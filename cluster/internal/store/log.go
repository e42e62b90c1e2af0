package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"sync/atomic"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
)

// compactionStep keeps each deletion short, since appends wait for it.
const compactionStep = 1024

// Log is Raft's log and stable store. It adds a checksum to each entry, which
// bolt lacks, and sends every write through the Disk.
type Log struct {
	*raftboltdb.BoltStore
	disk      *Disk
	snapshots raft.SnapshotStore
	running   atomic.Bool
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

// HaltOnFailure makes a failed write never return, from now on. The process is
// about to end, and Raft would panic first or carry on.
func (l *Log) HaltOnFailure() { l.running.Store(true) }

func (l *Log) write(do func() error) error {
	err := l.disk.write(do)
	if err != nil && l.running.Load() {
		select {}
	}
	return err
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
	return l.write(func() error { return l.BoltStore.StoreLogs(summed) })
}

// GetLog implements raft.LogStore. A damaged entry is fatal.
func (l *Log) GetLog(index uint64, e *raft.Log) error {
	err := l.BoltStore.GetLog(index, e)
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

// NewestSnapshot describes the snapshot that the log follows. Its Index is zero if there is none.
func (l *Log) NewestSnapshot() (raft.SnapshotMeta, error) {
	list, err := l.snapshots.List()
	if err != nil || len(list) == 0 {
		return raft.SnapshotMeta{}, err
	}
	return *list[0], nil
}

// DeleteRange implements raft.LogStore. A range that starts after the newest
// snapshot is a conflicting tail, and goes at once. Any other is compaction,
// which goes in steps and ends with the snapshot: after an install Raft asks
// for the whole log to go, yet still counts on the entries beyond it.
func (l *Log) DeleteRange(from, to uint64) error {
	snapshot, err := l.NewestSnapshot()
	if err != nil {
		return err
	}
	step := to - from + 1
	if from <= snapshot.Index {
		to, step = min(to, snapshot.Index), compactionStep
	}
	for ; from <= to && err == nil; from += step {
		err = l.write(func() error { return l.BoltStore.DeleteRange(from, min(to, from+step-1)) })
	}
	return err
}

// DropSuperseded finishes an install that a crash cut short, by deleting the
// entries that the snapshot replaced. They may never have been committed.
func (l *Log) DropSuperseded(snapshot raft.SnapshotMeta) error {
	first, err := l.FirstIndex()
	if err != nil || first == 0 || first > snapshot.Index {
		return err
	}
	var last raft.Log
	if l.GetLog(snapshot.Index, &last) == nil && last.Term == snapshot.Term {
		return nil
	}
	return l.DeleteRange(first, snapshot.Index)
}

// IsMonotonic makes Raft clear the log when it installs a snapshot. Otherwise
// it keeps older entries, uncommitted ones too, and could later replicate them.
func (*Log) IsMonotonic() bool { return true }

// Set implements raft.StableStore.
func (l *Log) Set(key, value []byte) error {
	return l.write(func() error { return l.BoltStore.Set(key, value) })
}

// SetUint64 implements raft.StableStore.
func (l *Log) SetUint64(key []byte, value uint64) error {
	return l.write(func() error { return l.BoltStore.SetUint64(key, value) })
}

package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/internal/faults"
)

// Snapshots is Raft's snapshot store. A snapshot is either whole and durable, or
// leaves nothing behind.
type Snapshots struct {
	raft.SnapshotStore
	path  string
	fatal func(error)
}

// Newest describes the snapshot that the log follows. Its Index is zero if there is none.
func (s *Snapshots) Newest() (raft.SnapshotMeta, error) {
	list, err := s.List()
	if err != nil || len(list) == 0 {
		return raft.SnapshotMeta{}, err
	}
	return *list[0], nil
}

// Create implements raft.SnapshotStore.
func (s *Snapshots) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, t raft.Transport) (raft.SnapshotSink, error) {
	sink, err := s.SnapshotStore.Create(version, index, term, members, membersIndex, t)
	if err != nil {
		return nil, err
	}
	return snapshotSink{SnapshotSink: sink, path: filepath.Join(s.path, sink.ID()), fatal: s.fatal}, nil
}

// snapshotSink does not write through the Disk. A snapshot may take long, and one
// that fails breaks no promise, because the log is then kept.
type snapshotSink struct {
	raft.SnapshotSink
	path  string // of the finished snapshot's directory
	fatal func(error)
}

func (s snapshotSink) unfinishedPath() string { return s.path + ".tmp" }

// Close makes the snapshot durable and visible, in one rename.
func (s snapshotSink) Close() error {
	faults.KillPoint(faults.Snapshot)
	defer faults.KillPoint(faults.Snapshot)
	// Raft syncs the snapshot's files and its directory's name, but not the files' names.
	if err := syncDir(s.unfinishedPath()); err != nil {
		return errors.Join(err, s.Cancel())
	}
	err := s.SnapshotSink.Close()
	if err == nil {
		return nil
	}
	// Close can fail after the rename. Raft then goes on as if there were no such
	// snapshot, and the next start must not find one: that of a failed restore
	// would replace the entries that took its place.
	if removeErr := errors.Join(os.RemoveAll(s.path), syncDir(filepath.Dir(s.path))); removeErr != nil {
		s.fatal(fmt.Errorf("cannot remove the failed snapshot %s: %w", s.path, removeErr))
	}
	return errors.Join(err, os.RemoveAll(s.unfinishedPath()))
}

// Cancel frees the snapshot's space. Raft would keep it if the disk is full.
func (s snapshotSink) Cancel() error {
	_ = s.SnapshotSink.Cancel() // it fails only to write what is about to be removed
	return os.RemoveAll(s.unfinishedPath())
}

// syncDir makes the names in a directory durable.
func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

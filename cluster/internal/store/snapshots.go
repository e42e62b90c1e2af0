package store

import (
	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/internal/faults"
)

// Snapshots is Raft's snapshot store.
type Snapshots struct {
	raft.SnapshotStore
}

// Create implements raft.SnapshotStore.
func (s *Snapshots) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, t raft.Transport) (raft.SnapshotSink, error) {
	sink, err := s.SnapshotStore.Create(version, index, term, members, membersIndex, t)
	if err != nil {
		return nil, err
	}
	return snapshotSink{sink}, nil
}

// snapshotSink does not write through the Disk. A snapshot may take long, and one
// that fails breaks no promise, because the log is then kept.
type snapshotSink struct{ raft.SnapshotSink }

// Close makes the snapshot durable and visible, in one rename.
func (s snapshotSink) Close() error {
	faults.KillPoint(faults.Snapshot)
	defer faults.KillPoint(faults.Snapshot)
	return s.SnapshotSink.Close()
}

// Newest describes the snapshot that the log follows. Its Index is zero if there is none.
func (s *Snapshots) Newest() (raft.SnapshotMeta, error) {
	list, err := s.List()
	if err != nil || len(list) == 0 {
		return raft.SnapshotMeta{}, err
	}
	return *list[0], nil
}

package store

import (
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/dsm-cluster/dsm/internal/faults"
)

// Stable is Raft's stable store: the current term and the last vote. They are
// in bolt, beside the identity, whichever engine keeps the log.
type Stable struct {
	db   *raftboltdb.BoltStore
	disk *Disk
}

// Get implements raft.StableStore.
func (s *Stable) Get(key []byte) ([]byte, error) { return s.db.Get(key) }

// GetUint64 implements raft.StableStore.
func (s *Stable) GetUint64(key []byte) (uint64, error) { return s.db.GetUint64(key) }

// Set implements raft.StableStore.
func (s *Stable) Set(key, value []byte) error {
	return s.disk.writeForRaft(faults.Vote, func() error { return s.db.Set(key, value) })
}

// SetUint64 implements raft.StableStore.
func (s *Stable) SetUint64(key []byte, value uint64) error {
	return s.disk.writeForRaft(faults.Vote, func() error { return s.db.SetUint64(key, value) })
}

package store

import (
	"errors"
	"sync"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/dsm-cluster/dsm/internal/faults"
)

// Raft's keys in the stable store.
const (
	currentTermKey   = "CurrentTerm"
	voteTermKey      = "LastVoteTerm"
	voteCandidateKey = "LastVoteCand"
)

// nobody is a candidate that equals no node's id.
const nobody = "-"

// Stable is Raft's stable store: the current term and the last vote. They are
// in bolt, beside the identity, whichever engine keeps the log.
//
// Raft stores a vote as two writes, its term and then its candidate. A crash
// between them would leave the previous candidate with a vote in the new term,
// which Raft grants again without comparing logs. That could elect a node that
// lacks committed entries, so Stable has two defences:
//
//   - It writes the term last, so that one write makes the vote. A crash before
//     it leaves the new candidate beside an old term, in which Raft grants
//     nothing, because it has already stored a later current term.
//   - It never names the candidate of a vote from before this start, which an
//     older release may have torn. The vote still counts as cast.
type Stable struct {
	db   *raftboltdb.BoltStore
	disk *Disk

	mu       sync.Mutex
	voteTerm uint64 // of the vote whose candidate Raft is about to set
	voted    bool   // a vote has been stored since this start
}

// Get implements raft.StableStore.
func (s *Stable) Get(key []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if string(key) == voteCandidateKey && !s.voted && !faults.Removed(faults.WholeVote) {
		return []byte(nobody), nil
	}
	return s.db.Get(key)
}

// GetUint64 implements raft.StableStore.
func (s *Stable) GetUint64(key []byte) (uint64, error) { return s.db.GetUint64(key) }

// Set implements raft.StableStore.
func (s *Stable) Set(key, value []byte) error {
	err := s.disk.writeForRaft(faults.Vote, func() error { return s.db.Set(key, value) })
	if err != nil || string(key) != voteCandidateKey || faults.Removed(faults.WholeVote) {
		return err
	}
	s.mu.Lock()
	term := s.voteTerm
	s.voted = true
	s.mu.Unlock()
	return s.setUint64([]byte(voteTermKey), term)
}

// SetUint64 implements raft.StableStore.
func (s *Stable) SetUint64(key []byte, value uint64) error {
	if string(key) != voteTermKey || faults.Removed(faults.WholeVote) {
		return s.setUint64(key, value)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.voteTerm = value
	return nil
}

func (s *Stable) setUint64(key []byte, value uint64) error {
	return s.disk.writeForRaft(faults.Vote, func() error { return s.db.SetUint64(key, value) })
}

// undoHalfBootstrap lets a founder that crashed start over. Raft founds a cluster
// by storing term 1 and then the first entry, and refuses to once a term is
// stored. Nothing else leaves term 1 with an empty log: elections start at 2.
func (s *Stable) undoHalfBootstrap(log *Log) error {
	term, err := s.GetUint64([]byte(currentTermKey))
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return nil
	} else if err != nil || term != 1 {
		return err
	}
	if index, _, err := log.Last(); err != nil || index > 0 {
		return err
	}
	return s.setUint64([]byte(currentTermKey), 0)
}

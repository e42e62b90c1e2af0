package transport

import (
	"maps"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
)

// catchUps lists the followers that have been sent a snapshot, or are being sent
// one, and still need committed entries after it. The zero value is ready to use.
type catchUps struct {
	mu    sync.Mutex
	terms map[raft.ServerID]uint64 // in which each snapshot was sent
}

func (c *catchUps) begin(id raft.ServerID, term uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.terms == nil {
		c.terms = make(map[raft.ServerID]uint64)
	}
	c.terms[id] = term
}

func (c *catchUps) end(id raft.ServerID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.terms, id)
}

// CatchingUp reports whether a follower that is within reach needs the log after
// the last snapshot that it was sent. If that log is compacted first, it needs
// another snapshot, and on a slow link the same then happens again.
func (t *Transport) CatchingUp() bool {
	r, c := t.raft.Load(), &t.catchUps
	members := consensus.MembersOf(r)
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.terms, func(id raft.ServerID, term uint64) bool {
		return r.State() != raft.Leader || r.CurrentTerm() != term || !members.Has(string(id))
	})
	return len(c.terms) > 0
}

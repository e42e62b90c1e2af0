package clusterapi

import (
	"cmp"
	"fmt"

	"github.com/dsm-cluster/dsm/fsm"
)

// Position is where a node's log ends, whether or not that entry is committed or applied.
type Position struct{ Term, Index uint64 }

// Compare orders logs as Raft does: by term, and within a term by index. Of the
// survivors of a cluster, the greatest has every committed entry that any has.
func (p Position) Compare(other Position) int {
	return cmp.Or(cmp.Compare(p.Term, other.Term), cmp.Compare(p.Index, other.Index))
}

func (p Position) String() string { return fmt.Sprintf("last term %d, last index %d", p.Term, p.Index) }

// Inspection describes the data directory of a stopped node.
type Inspection struct {
	Name, NodeID string
	ClusterID    string // empty if it has stored nothing of a cluster
	Format       int
	Last         Position
	// Time, Counts and Members are those of the state after the last entry.
	Time    fsm.Time
	Counts  fsm.Counts
	Members []string // their names
	Journal []JournalEntry
	// Warnings say why no node would serve from the directory.
	Warnings []string
}

// JournalEntry is a revocation that awaits a quorum. It has one of ID, Era and Subject.
type JournalEntry struct {
	Realm, ID, Era, Subject string
	Before                  fsm.Time // if set, sessions created from then on are spared
	fsm.Attribution
	ReceivedAt fsm.Time
}

// RecoverOptions say how a survivor is made a cluster of its own.
type RecoverOptions struct {
	// ResetClock sets consensus time back to the node's wall clock, if it is ahead of that.
	ResetClock bool
	// Force goes on although another survivor has more, or may have.
	Force bool
	// Confirm, if set, is called before anything is changed. Its error ends the recovery.
	Confirm func(RecoveryPlan) error
}

// RecoveryPlan is what a recovery starts from.
type RecoveryPlan struct {
	Last       Position
	Journalled int
	Others     []Survivor // by name
}

// Survivor is another member of a stopped node's cluster, and what it said when asked.
type Survivor struct {
	Name      string
	Reachable bool
	Last      Position // zero if it did not say, as a release of format 1 does not
	// Journalled counts the revocations in its journal, which the recovery copies.
	Journalled int
	// Objection says why the recovery should not go on. It is empty if nothing speaks against it.
	Objection string
}

// Recovered reports a recovery.
type Recovered struct {
	RecoveryPlan
	Copy  string // the directory that holds the files as they were
	Clock ClockReset
}

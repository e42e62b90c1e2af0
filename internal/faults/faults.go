// Package faults is the seam through which fault tests bend a node's wall
// clock and disk, kill it at a chosen write, and remove its safeguards. All of
// that needs the build tag "faults"; without it every function here is a
// constant or a plain call.
package faults

// Safeguard names a mechanism that a test build can leave out, to show that
// the checkers notice.
type Safeguard string

// The safeguards that can be removed.
const (
	Fence       Safeguard = "fence"
	LeaseTest   Safeguard = "lease"
	Dedup       Safeguard = "dedup"
	ClockGuard  Safeguard = "clock"
	EveryNotice Safeguard = "webhook"
	// WholeVote stores a vote's term and candidate together or not at all.
	// Without it they are two writes, the term first.
	WholeVote Safeguard = "vote"
	// AgreedFormat keeps a node to the cluster's format. Without it a node
	// writes the newest format that it knows.
	AgreedFormat Safeguard = "format"
	// StoreFence is Fence for the writes of the store alone.
	StoreFence Safeguard = "store-fence"
)

// Safeguards lists them.
func Safeguards() []Safeguard {
	return []Safeguard{Fence, LeaseTest, Dedup, ClockGuard, EveryNotice, WholeVote, AgreedFormat, StoreFence}
}

// Write names a kind of durable write, at which a test can kill the process.
type Write string

// The kinds of durable write.
const (
	Vote     Write = "vote"     // Raft's current term and its vote
	Log      Write = "log"      // appending entries, or deleting them
	Snapshot Write = "snapshot" // completing a snapshot, taken or installed
	Journal  Write = "journal"  // adding revocations, or removing them
	Identity Write = "identity" // the node's identity and the directory's format
)

// Package clusterapi holds the values and errors that a cluster node hands to
// the packages above it, so that they need not import Raft.
package clusterapi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
)

// RequestLimit is the longest that a caller waits for an answer.
const RequestLimit = 5 * time.Second

type fullWaitKey struct{}

// WithFullWait marks a request that waits its full time for the cluster. Any
// other fails at once on a node that has been cut off for longer than RequestLimit.
func WithFullWait(ctx context.Context) context.Context {
	return context.WithValue(ctx, fullWaitKey{}, true)
}

// FullWait reports whether ctx comes from WithFullWait.
func FullWait(ctx context.Context) bool { return ctx.Value(fullWaitKey{}) != nil }

// Errors of a node. Their wrapped text is fit to show to an API caller.
var (
	// ErrUnavailable means that the request was not done and never will be.
	ErrUnavailable = errors.New("not done")
	// ErrOutcomeUnknown means that a write may or may not take effect.
	ErrOutcomeUnknown = errors.New("outcome unknown")
	// ErrRefused means that an admin action is unsafe in the cluster's present state.
	ErrRefused = errors.New("refused")
	// ErrNoSuchMember means that no member has the given name or id.
	ErrNoSuchMember = errors.New("no such member")
	// ErrBadBackup means that a backup is truncated, damaged or too new.
	ErrBadBackup = errors.New("unusable backup")
)

// ErrOutOfMemory is the ErrUnavailable of a write that the smallest member has no room for.
var ErrOutOfMemory = fmt.Errorf("%w", ErrUnavailable)

// ValueUse is what a caller did with a value of the store that it found in memory.
type ValueUse struct {
	// Touch makes it activity on the value's sessions.
	Touch bool
	// Earliest is the least expiry that a write gave, which depends on when exactly that
	// was. It is zero for a read, and for a write that keeps the expiry. Latest is the greatest
	// present expiry that the write would pass for an extension of, and zero for a read.
	Earliest, Latest fsm.Time
}

// Extends reports whether the use was a write.
func (u ValueUse) Extends() bool { return u.Latest != 0 }

// Reading says when a check was made.
type Reading struct {
	// Now is an upper bound on consensus time. It may have passed the deadline
	// of a session that is reported active, which then has no time left.
	Now fsm.Time
	// Stale is set if the answer rests on a read lease that ran out Age ago.
	Stale bool
	Age   time.Duration
	// ClockGap is how far the voters' clocks have jumped ahead of consensus time,
	// while the leader waits to see whether they stay there.
	ClockGap time.Duration
}

// Undecided fails with ErrUnavailable if something that is valid until deadline
// has expired by the voters' clocks, although not by consensus time.
func (r Reading) Undecided(deadline fsm.Time) error {
	if r.ClockGap == 0 || deadline.Sub(r.Now) > fsm.DurationOf(r.ClockGap) {
		return nil
	}
	return fmt.Errorf("%w: the voters' clocks have jumped %s ahead of the cluster's time, and whether this has expired depends on which is right",
		ErrUnavailable, r.ClockGap.Round(time.Second))
}

// Roles of a member.
const (
	RoleVoter   = "voter"
	RoleReplica = "replica"
)

// Status is one node's view of the cluster.
type Status struct {
	ClusterID string
	Format    int    // the cluster's
	Leader    string // the leader's name; empty if none is known
	Time      fsm.Time
	Nodes     []NodeStatus // sorted by name
	// FailureTolerance is how many more voters may fail with a quorum left.
	// It is negative when there is no quorum.
	FailureTolerance int
	// Warnings name what an operator should look at, such as differing realm configs.
	Warnings []string
	// Unsettled says why FailureTolerance may not last: a node that is joining,
	// changing its role, leaving or stopping, or a view that may be out of date.
	Unsettled []string
}

// NodeStatus describes one member. The fields after Reachable are set only if
// the member answered.
type NodeStatus struct {
	ID      string
	Name    string
	Role    string // as Raft counts it now
	Region  string
	Address string
	Leader  bool
	Healthy bool // it answered and holds a read lease
	// UnreachableSince is when the node that was asked first missed it. It is zero if it answered.
	UnreachableSince fsm.Time

	Reachable    bool
	Version      string
	Format       int // the newest log and snapshot format that it reads
	MaxFormat    int // the highest that it agrees to
	ConfigDigest string
	Applied      uint64
	Last         Position      // zero from a release of format 1
	Lag          uint64        // log entries behind the most advanced member
	Lease        time.Duration // time left on its read lease
	ClockSkew    time.Duration // its wall clock minus consensus time
	Journalled   int
}

// Stats are one node's gauges and counters. Reading them makes no network call.
type Stats struct {
	Leader           bool
	HasLeader        bool
	Voter            bool
	Voters           int
	Term             uint64
	LastIndex        uint64
	CommitIndex      uint64
	AppliedIndex     uint64
	LeaderChanges    uint64
	Snapshots        uint64 // taken here
	SnapshotInstalls uint64 // received or loaded
	// FollowerLag is the entries that each member has yet to apply, by name. Only the leader knows it.
	FollowerLag map[string]uint64

	Lease          time.Duration // time left on the read lease; zero without one
	Doubts         int
	Batches        uint64
	Commands       uint64
	Barriers       uint64 // reads that waited for a batch
	Queued         int
	Shed           uint64 // requests refused for overload or lack of disk or memory
	Fences         uint64
	FenceWaitOuts  uint64 // fences that waited out a silent node's read lease
	FenceTime      time.Duration
	ClockSkew      time.Duration
	ClockSteps     uint64
	ClockGap       time.Duration // see Reading
	Journalled     int
	DiskFree       uint64
	DiskBelowFloor bool

	MaxMemory uint64
	// Footprint is the memory that records take. At FootprintLimit, which is the
	// smallest member's, creates are refused.
	Footprint, FootprintLimit uint64
}

// Restored reports what a restore put in place.
type Restored struct {
	TakenAt  fsm.Time // revocations after this moment are lost
	Sessions int
	Revoked  int // by revoke-all
	Clock    ClockReset
}

// RestoreOptions say what is done to a backup before it is put in place. They
// travel between nodes as JSON, under these names.
type RestoreOptions struct {
	// RevokeAll, if set, revokes every active session.
	RevokeAll *fsm.Attribution
	// ResetClock, if set, brings back a clock that is ahead of the voters', and
	// says who revokes the sessions that were created in the future.
	ResetClock *fsm.Attribution `json:",omitzero"`
}

// ClockReset reports a reset of consensus time. It is zero if the time was not ahead.
type ClockReset struct {
	SetBack time.Duration
	Revoked int // sessions created after the new time
}

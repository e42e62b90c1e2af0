package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// unreachedAfter is how long a voter that answers the leader may go without
	// calling it. With a long read lease, and so rare batches, it is longer.
	unreachedAfter = 3 * time.Second
	// transferRetry is the pause after a transfer that failed, since each attempt
	// stops writes for up to an election timeout.
	transferRetry = 3 * time.Second
)

// stepAsideIfUnfit hands over whenever another voter would serve the cluster and
// this leader does not, which Raft cannot see: it asks only whether heartbeats
// are answered. It returns when the term ends.
func (m *membership) stepAsideIfUnfit() {
	for wait.Sleep(m.ctx, probeInterval) {
		nodes := m.nodes(m.probes.snapshot())
		next, found := successor(nodes, m.self)
		if !found {
			continue
		}
		reason := whyStepAside(nodes, m.self, next, m.leaseLength)
		if reason == "" {
			continue
		}
		m.log.Warn("handing over leadership", "reason", reason, "to", next.name())
		_ = m.transferLeadership(next.id) // if it fails, the reason still stands next time
		wait.Sleep(m.ctx, transferRetry)
	}
}

// whyStepAside says why next should lead in place of self. It is empty if it should not.
func whyStepAside(nodes []nodeView, self string, next nodeView, leaseLength time.Duration) string {
	var diskLow bool
	var voters, answering, calling int // the last two without self
	for _, n := range nodes {
		if !n.votes {
			continue
		}
		voters++
		if n.id == self {
			diskLow = n.probe.DiskLow
		} else if n.probe.ok {
			answering++
			// The node's own read lease, and so its pause between batches, may be longer.
			tick := max(leaseLength, n.probe.Lease) / ticksEachLease
			if time.Since(n.probe.lastCall) < max(unreachedAfter, tick*3/2) {
				calling++
			}
		}
	}
	quorum := consensus.Quorum(voters)
	switch {
	// A successor could not get this node's vote, so the others must be a quorum by themselves.
	case calling+1 < quorum && answering >= quorum:
		return "the other voters cannot connect to this node's cluster port"
	case diskLow && !next.probe.DiskLow && next.probe.serving():
		return "free disk space is below node.min_free_disk"
	}
	return ""
}

// canLead reports whether the node could take over without a long wait for the log.
func (n nodeView) canLead() bool {
	return n.votes && !n.recorded.Removed && n.recorded.Role != clusterapi.RoleReplica && (n.probe.serving() || n.probe.keepsUp())
}

// shortcomings ranks the nodes that can lead: zero is best.
func (n nodeView) shortcomings() (rank int) {
	if !n.probe.serving() { // it may be shutting down
		rank += 2
	}
	if n.probe.DiskLow {
		rank++
	}
	return rank
}

// successor picks the best node to lead after self: one that serves, then one
// with room on its disk, then the one that is furthest along.
func successor(nodes []nodeView, self string) (best nodeView, found bool) {
	nodes = slices.DeleteFunc(slices.Clone(nodes), func(n nodeView) bool { return n.id == self || !n.canLead() })
	if len(nodes) == 0 {
		return nodeView{}, false
	}
	return slices.MinFunc(nodes, func(a, b nodeView) int {
		return cmp.Or(cmp.Compare(a.shortcomings(), b.shortcomings()), cmp.Compare(b.probe.Applied, a.probe.Applied))
	}), true
}

// transferLeadership makes the voter with the given id the leader or, if that is
// empty, the best placed one. Left to choose, Raft would not ask whether its
// choice is alive.
func (m *membership) transferLeadership(id string) error {
	ctx, cancel := context.WithTimeout(m.ctx, requestBudget)
	defer cancel()
	if id == "" {
		idealAnswered := func(p map[string]probe) bool {
			next, found := successor(m.nodes(p), m.self)
			return found && next.shortcomings() == 0
		}
		next, found := successor(m.nodes(m.probes.fresh(ctx, idealAnswered)), m.self)
		if !found {
			return fmt.Errorf("%w: no other voter is healthy enough to lead", clusterapi.ErrRefused)
		}
		id = next.id
	}
	err := consensus.Await(ctx, m.raft.LeadershipTransferToServer(raft.ServerID(id), raft.ServerAddress(id)))
	if err != nil && m.ctx.Err() == nil {
		return fmt.Errorf("%w: %w", errNotLeading, err)
	}
	return nil
}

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
	// calledWithin is how recent the calls in a report are. A node without a read
	// lease calls every other each second, plus the time that it waits for silent ones.
	calledWithin = 5 * time.Second
	// A leader hands over for the sake of a minority only once the reason has lasted
	// for confirmTime, since a node that has just stopped or returned looks the same.
	// It must also have led for settleTime, which bounds the changes of leader where
	// no voter is within everyone's reach.
	confirmTime = 3 * time.Second
	settleTime  = 10 * time.Second
	// transferRetry is the pause after a transfer that failed, since each attempt
	// stops writes for up to an election timeout.
	transferRetry = 3 * time.Second
)

const (
	majorityUnserved = "the other voters cannot connect to this node's cluster port"
	minorityUnserved = "a voter that cannot connect to this node can connect to another"
)

// stepAsideIfUnfit hands over whenever another voter would serve the cluster and
// this leader does not, which Raft cannot see: it asks only whether heartbeats
// are answered. It returns when the term ends.
func (m *membership) stepAsideIfUnfit() {
	began := time.Now()
	for lastFit := began; wait.Sleep(m.ctx, probeInterval); {
		next, reason := betterLeader(m.nodes(m.probes.snapshot()), m.self, m.leaseLength)
		if reason == "" {
			lastFit = time.Now()
			continue
		}
		if reason == minorityUnserved && (time.Since(lastFit) < confirmTime || time.Since(began) < settleTime) {
			continue
		}
		m.log.Warn("handing over leadership", "reason", reason, "to", next.name())
		_ = m.transferLeadership(next.id) // if it fails, the reason still stands next time
		wait.Sleep(m.ctx, transferRetry)
	}
}

// betterLeader says which voter should lead in place of self, and why. The reason
// is empty if none should.
func betterLeader(nodes []nodeView, self string, leaseLength time.Duration) (next nodeView, reason string) {
	var diskLow bool
	var voters, answering int // the second without self
	var unheard []string      // the voters that do not call self
	for _, n := range nodes {
		if !n.votes {
			continue
		}
		if voters++; n.id == self {
			diskLow = n.probe.DiskLow
			continue
		}
		if n.probe.ok {
			answering++
		}
		// The node's own read lease, and so its pause between batches, may be longer.
		tick := max(leaseLength, n.probe.Lease) / ticksEachLease
		if time.Since(n.probe.lastCall) > max(unreachedAfter, tick*3/2) {
			unheard = append(unheard, n.id)
		}
	}
	quorum := consensus.Quorum(voters)
	next, found := successor(nodes, self)
	if !found {
		return next, ""
	}
	// A successor could not get this node's vote, so the others must be a quorum by
	// themselves. Voters that this node cannot reach show in the successor's report.
	if voters-len(unheard) < quorum {
		if called, found := successor(calledByQuorum(nodes, self, quorum), self); found {
			return called, majorityUnserved
		}
		if answering >= quorum {
			return next, majorityUnserved
		}
	}
	if diskLow && next.shortcomings() == 0 && !slices.Contains(unheard, next.id) {
		return next, "free disk space is below node.min_free_disk"
	}
	for _, n := range nodes {
		reachedByUnheard := slices.ContainsFunc(unheard, func(id string) bool { return slices.Contains(n.probe.CalledBy, id) })
		if reachedByUnheard && n.id != self && n.canLead() && n.shortcomings() == 0 && !slices.Contains(unheard, n.id) {
			return n, minorityUnserved
		}
	}
	return next, ""
}

// calledByQuorum returns the nodes that make a quorum, without self, with the voters that call them.
func calledByQuorum(nodes []nodeView, self string, quorum int) []nodeView {
	return slices.DeleteFunc(slices.Clone(nodes), func(n nodeView) bool {
		votes := 0
		for _, other := range nodes {
			if other.votes && other.id != self && (other.id == n.id || slices.Contains(n.probe.CalledBy, other.id)) {
				votes++
			}
		}
		return votes < quorum
	})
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

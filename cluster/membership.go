package cluster

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// missingAfter is the silence after which a member is logged as missing, and a
// new node with its name may take its place.
const missingAfter = 2 * time.Second

// membership makes the changes that plan asks for, for one term of this node as leader.
type membership struct {
	ctx      context.Context // ends with the term
	self     string
	raft     *raft.Raft
	probes   *probes
	recorded func() []fsm.Member // the members in the state machine
	format   func() int          // the cluster's
	table    *gossip.Table
	nameOf   func(id string) string
	submit   func(context.Context, fsm.Command) (fsm.Outcome, error)
	log      *slog.Logger

	leaseLength time.Duration

	// changing makes changes one at a time, the operator's included.
	changing sync.Mutex
}

// run lasts until the term ends.
func (m *membership) run() {
	missing := make(map[string]bool)
	for more := true; more; more = wait.SleepOrWake(m.ctx, probeInterval, m.probes.changed.next()) {
		m.changing.Lock()
		err := m.settle()
		m.changing.Unlock()
		if err != nil {
			m.log.Debug("a membership change must wait", "error", err)
		}
		m.logSilence(missing)
	}
}

// logSilence logs each member that has gone missing or come back since the last
// call, and updates missing.
func (m *membership) logSilence(missing map[string]bool) {
	for _, n := range m.nodes(m.probes.snapshot()) {
		switch {
		case n.inRaft && n.missing && !missing[n.id]:
			m.log.Warn("a member does not answer", "member", m.nameOf(n.id))
			missing[n.id] = true
		case n.probe.ok && missing[n.id]:
			m.log.Info("a member answers again", "member", n.name())
			delete(missing, n.id)
		}
	}
}

// nodes joins Raft's configuration, the recorded members and the probes. The result is sorted by id.
func (m *membership) nodes(probes map[string]probe) []nodeView {
	byID := make(map[string]nodeView)
	for id, votes := range consensus.MembersOf(m.raft) {
		byID[id] = nodeView{inRaft: true, votes: votes}
	}
	for id, p := range probes {
		n := byID[id]
		n.probe, n.missing = p, !p.ok && mono.Since(p.lastSeen) > missingAfter
		n.tooOld = p.ok && maxFormatOf(p.Report) < m.format()
		byID[id] = n
	}
	for _, member := range m.recorded() {
		n := byID[member.ID]
		n.recorded = member
		byID[member.ID] = n
	}
	var nodes []nodeView
	for _, id := range slices.Sorted(maps.Keys(byID)) {
		n := byID[id]
		n.id = id
		if seen, ok := m.table.Lookup(id); ok && n.recorded.ID == "" {
			n.recorded.Name = seen.Name // a founder may have failed before it was recorded
		}
		nodes = append(nodes, n)
	}
	return nodes
}

// settle makes changes until none is due. The caller has locked changing.
func (m *membership) settle() error {
	for {
		c := plan(m.nodes(m.probes.snapshot()))
		if c.kind == noChange {
			return nil
		}
		if err := m.carryOut(c); err != nil {
			return err
		}
	}
}

// carryOut makes one change. If that would take this node's own vote, it hands
// over instead and leaves the change to the next leader.
func (m *membership) carryOut(c change) error {
	id, addr := raft.ServerID(c.member.ID), raft.ServerAddress(c.member.ID)
	if c.member.ID == m.self && (c.kind == demote || c.kind == expel) {
		return cmp.Or(m.transferLeadership(""), errNotLeading)
	}
	var future raft.IndexFuture
	var message string
	switch c.kind {
	case admit:
		future, message = m.raft.AddNonvoter(id, addr, 0, requestBudget), "a node joined"
	case promote:
		future, message = m.raft.AddVoter(id, addr, 0, requestBudget), "a member caught up and now votes"
	case demote:
		future, message = m.raft.DemoteVoter(id, 0, requestBudget), "a member no longer votes"
	case expel:
		future, message = m.raft.RemoveServer(id, 0, requestBudget), "a member was removed"
	default:
		_, err := m.submit(m.ctx, fsm.SetMember{Member: c.member})
		return err
	}
	if err := consensus.Await(m.ctx, future); err != nil {
		return fmt.Errorf("%w: %w", errNotLeading, err)
	}
	m.log.Info(message, "member", c.member.Name, "id", c.member.ID)
	return nil
}

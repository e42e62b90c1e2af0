package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// unreadyNotice is how long a node goes without a read lease before it says why.
	unreadyNotice = 3 * time.Second
	skewNotice    = 2 * time.Second
)

// Ready returns nil while the node has a read lease, and otherwise the reason why not.
func (n *Node) Ready() error {
	if n.replica.hasLease() {
		return nil
	}
	return errors.New(n.obstacle())
}

// obstacle is the likeliest reason why this node cannot serve, for callers and operators.
func (n *Node) obstacle() string {
	if n.departure.fault() != nil {
		return n.departure.explain()
	}
	if n.ctx.Err() != nil {
		return "this node is shutting down"
	}
	if hint := n.discovery.Obstacle(); hint != nil && n.leadership.current().id == "" {
		return hint.Error()
	}
	return n.batcher.obstacle()
}

// reportHealth logs each change in what is wrong with this node, until ctx ends.
func (n *Node) reportHealth(ctx context.Context) {
	log := n.cfg.Logger
	var unready string
	var skewed, diskLow bool
	for lastReady := time.Now(); wait.Sleep(ctx, probeInterval); {
		if err := n.Ready(); err == nil {
			if unready != "" {
				log.Info("this node is serving")
			}
			unready, lastReady = "", time.Now()
		} else if time.Since(lastReady) > unreadyNotice && unready != err.Error() {
			unready = err.Error()
			log.Warn("this node is not serving", "reason", unready)
		}
		skew := n.replica.skew()
		if was := skewed; was != (skew.Abs() > skewNotice) {
			if skewed = !was; skewed {
				log.Warn("this node's wall clock is off consensus time", "skew", skew.String())
			}
		}
		if was := diskLow; was != n.dir.Disk.Low() {
			if diskLow = !was; diskLow {
				log.Warn("free disk space is below node.min_free_disk; creates are refused", "free_bytes", n.dir.Disk.Free())
			}
		}
	}
}

// Status asks every member how it is. It needs no quorum.
func (n *Node) Status(ctx context.Context) clusterapi.Status {
	members, leader := n.members(), n.leadership.current().id
	// A node that has stored nothing is in no cluster, and shows the one that it hopes to join.
	cluster, listed := n.clusterID(), make(map[string]string)
	if len(members) == 0 {
		cluster = ""
		for _, m := range n.discovery.ListedMembers() {
			members[m.ID], listed[m.ID] = m.Votes, m.Name
		}
	}
	if !members.Has(n.self) {
		members[n.self] = false
	}
	var mu sync.Mutex
	var all sync.WaitGroup
	var configs configComparison
	status := clusterapi.Status{ClusterID: cluster, Format: n.Format()}
	for id, votes := range members {
		all.Go(func() {
			report, err := n.reports.ask(ctx, id)
			node := n.describe(id, votes, report, err == nil)
			node.Name = cmp.Or(listed[id], node.Name)
			node.Leader = id == leader && node.Reachable
			configs.add(id, n.reports.settingsOf(ctx, id, report.SettingsDigest))
			mu.Lock()
			defer mu.Unlock()
			status.Nodes = append(status.Nodes, node)
			status.Warnings = append(status.Warnings, report.Warnings...)
			recorded, _ := n.replica.member(id)
			if change := comingChange(node.Name, votes, recorded, report); change != "" {
				status.Unsettled = append(status.Unsettled, change)
			}
			if report.DiskLow {
				status.Warnings = append(status.Warnings, fmt.Sprintf("node %s is short of disk space", node.Name))
			}
		})
	}
	all.Wait()
	slices.Sort(status.Warnings)
	status.Warnings = slices.Compact(status.Warnings) // several nodes may give the same one
	status.Unsettled = append(status.Unsettled, n.newcomers(members)...)
	slices.Sort(status.Unsettled)
	status.Time = n.Now()
	summarize(&status)
	status.Warnings = slices.Concat(status.Warnings, configs.warnings(status.Nodes), n.timeWarnings(), n.discovery.Warnings())
	status.Warnings = append(status.Warnings, tooOldWarnings(n.table.Alive(), members, status.ClusterID, status.Format)...)
	if err := n.Ready(); err != nil {
		status.Warnings = append(status.Warnings, err.Error())
		status.Unsettled = append(status.Unsettled, fmt.Sprintf("node %s, whose view this is, is not serving", n.cfg.Name))
		// An election needs no advice, and a node that has withdrawn or is lost has said why.
		lasting := time.Since(n.leadership.current().since) > unreadyNotice
		if advice := adviceOnReach(status.Nodes, n.self, leader); advice != "" && lasting && n.ctx.Err() == nil && n.discovery.Obstacle() == nil {
			status.Warnings = append(status.Warnings, advice)
		}
	}
	return status
}

func (n *Node) describe(id string, votes bool, r peer.Report, reachable bool) clusterapi.NodeStatus {
	recorded, _ := n.replica.member(id)
	addr, _ := n.table.Resolve(id)
	node := clusterapi.NodeStatus{
		ID: id, Name: n.reports.nameOf(id), Role: clusterapi.RoleReplica, Region: cmp.Or(r.Region, recorded.Region), Address: addr,
		Healthy: r.Lease > 0, Reachable: reachable, Version: r.Version, Format: r.Format, MaxFormat: maxFormatOf(r), ConfigDigest: r.ConfigDigest,
		Applied: r.Applied, Last: r.Last, Lease: r.Lease, ClockSkew: r.Skew, Journalled: r.Journalled,
	}
	if !reachable {
		node.UnreachableSince = fsm.TimeOf(n.Now().Std().Add(-n.reports.silentFor(id)))
	}
	if votes {
		node.Role = clusterapi.RoleVoter
	}
	return node
}

// summarize fills in what follows from comparing the nodes.
func summarize(s *clusterapi.Status) {
	slices.SortFunc(s.Nodes, func(a, b clusterapi.NodeStatus) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
	var voters, healthy int
	var first *clusterapi.NodeStatus
	furthest := slices.MaxFunc(s.Nodes, func(a, b clusterapi.NodeStatus) int { return cmp.Compare(a.Applied, b.Applied) }).Applied
	warn := func(format string, args ...any) { s.Warnings = append(s.Warnings, fmt.Sprintf(format, args...)) }
	for i := range s.Nodes {
		node := &s.Nodes[i]
		if node.Leader {
			s.Leader = node.Name
		}
		if node.Role == clusterapi.RoleVoter {
			voters++
			if node.Healthy {
				healthy++
			}
		}
		if !node.Reachable {
			continue
		}
		node.Lag = furthest - node.Applied
		first = cmp.Or(first, node)
		if node.Version != first.Version {
			warn("node %s runs version %s and node %s runs %s", node.Name, node.Version, first.Name, first.Version)
		}
		if node.ClockSkew.Abs() > skewNotice {
			warn("the wall clock of node %s is off by %s", node.Name, node.ClockSkew.Round(time.Second))
		}
	}
	s.FailureTolerance = healthy - consensus.Quorum(voters)
}

// Stats returns this node's gauges and counters.
func (n *Node) Stats() clusterapi.Stats {
	members, leader := n.members(), n.leadership.current().id
	s := clusterapi.Stats{
		Leader: leader == n.self, HasLeader: leader != "", Voter: members[n.self], Voters: len(members.Voters()),
		Term: n.raft.CurrentTerm(), LastIndex: n.raft.LastIndex(), CommitIndex: n.raft.CommitIndex(), AppliedIndex: n.State().Index(),
		LeaderChanges: n.leadership.changes.Load(), Snapshots: n.snapshotter.taken.Load(), SnapshotInstalls: n.replica.installs.Load(),
		Lease: n.replica.leaseLeft(), Doubts: n.replica.readLease.Doubts(),
		Batches: n.batcher.batches.Load(), Commands: n.batcher.commands.Load(), Barriers: n.barriers.Load(), Shed: n.shed.Load() + n.batcher.shed.Load(),
		Fences: n.fencer.fences.Load(), FenceWaitOuts: n.fencer.waitOuts.Load(), FenceTime: time.Duration(n.fencer.duration.Load()),
		ClockSkew: n.replica.skew(), ClockSteps: n.leader.clockSteps.Load(), ClockGap: n.replica.gap.get(),
		Journalled: n.journal.len(), DiskFree: n.dir.Disk.Free(), DiskBelowFloor: n.dir.Disk.Low(), Queued: n.batcher.unanswered(),
		MaxMemory: n.cfg.MaxMemory, Footprint: n.memory.footprint(), FootprintLimit: n.memory.tightest().Ceiling.Records(),
	}
	if t := n.leader.current.Load(); t != nil {
		s.FollowerLag = make(map[string]uint64)
		for id, p := range t.probes.snapshot() {
			if members.Has(id) && id != n.self && p.ok {
				s.FollowerLag[p.Name] = p.lag
			}
		}
	}
	return s
}

package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

const (
	// unreadyNotice is how long a node goes without a lease before it says why.
	unreadyNotice = 3 * time.Second
	skewNotice    = 2 * time.Second
)

// Ready returns nil while the node holds a lease, and otherwise the reason why not.
func (n *Node) Ready() error {
	if n.core.replica.hasLease() {
		return nil
	}
	return errors.New(n.obstacle())
}

func (n *Node) obstacle() string {
	if n.ctx.Err() != nil {
		return "this node is shutting down"
	}
	if hint := n.discovery.hint.Load(); hint != nil && n.core.reign.Load().leader == "" {
		return *hint
	}
	return n.batcher.obstacle()
}

// reportHealth logs each change in what is wrong with this node, until ctx ends.
func (n *Node) reportHealth(ctx context.Context) {
	c := n.core
	var unready string
	var skewed, diskLow bool
	for lastReady := time.Now(); sleep(ctx, probeInterval, nil); {
		if err := n.Ready(); err == nil {
			if unready != "" {
				c.log.Info("this node is serving")
			}
			unready, lastReady = "", time.Now()
		} else if time.Since(lastReady) > unreadyNotice && unready != err.Error() {
			unready = err.Error()
			c.log.Warn("this node is not serving", "reason", unready)
		}
		skew := c.replica.skew()
		if was := skewed; was != (skew.Abs() > skewNotice) {
			if skewed = !was; skewed {
				c.log.Warn("this node's wall clock is off consensus time", "skew", skew.String())
			}
		}
		if was := diskLow; was != c.dir.Disk.Low() {
			if diskLow = !was; diskLow {
				c.log.Warn("free disk space is below node.min_free_disk; creates are refused", "free_bytes", c.dir.Disk.Free())
			}
		}
	}
}

// Status asks every member how it is. It needs no quorum.
func (n *Node) Status(ctx context.Context) clusterapi.Status {
	c := n.core
	members, leader := suffrages(c.raft), c.reign.Load().leader
	if _, listed := members[c.self]; !listed {
		members[c.self] = false
	}
	var mu sync.Mutex
	var all sync.WaitGroup
	status := clusterapi.Status{ClusterID: c.dir.Identity().Cluster}
	for id, votes := range members {
		all.Go(func() {
			report, err := c.askReport(ctx, id)
			node := c.describe(id, votes, report, err == nil)
			node.Leader = id == leader && node.Reachable
			mu.Lock()
			defer mu.Unlock()
			status.Nodes = append(status.Nodes, node)
			if report.DiskLow {
				status.Warnings = append(status.Warnings, fmt.Sprintf("node %s is short of disk space", node.Name))
			}
		})
	}
	all.Wait()
	status.Time = n.Now()
	summarize(&status)
	if err := n.Ready(); err != nil {
		status.Warnings = append(status.Warnings, err.Error())
	}
	return status
}

func (c *core) describe(id string, votes bool, r peer.Report, reachable bool) clusterapi.NodeStatus {
	agreed, _ := c.replica.member(id)
	addr, _ := c.table.Resolve(id)
	node := clusterapi.NodeStatus{
		ID: id, Name: c.nameOf(id), Role: clusterapi.RoleReplica, Region: cmp.Or(r.Region, agreed.Region), Address: addr,
		Healthy: r.Lease > 0, Reachable: reachable, Version: r.Version, Format: r.Format, ConfigDigest: r.ConfigDigest,
		Applied: r.Applied, Lease: r.Lease, ClockSkew: r.Skew, Journalled: r.Journalled,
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
		if node.ConfigDigest != first.ConfigDigest {
			warn("the realm config of node %s differs from that of node %s", node.Name, first.Name)
		}
		if node.Version != first.Version {
			warn("node %s runs version %s and node %s runs %s", node.Name, node.Version, first.Name, first.Version)
		}
		if node.ClockSkew.Abs() > skewNotice {
			warn("the wall clock of node %s is off by %s", node.Name, node.ClockSkew.Round(time.Second))
		}
	}
	s.FailureTolerance = healthy - quorum(voters)
}

// Stats returns this node's gauges and counters.
func (n *Node) Stats() clusterapi.Stats {
	c, count := n.core, &n.core.counters
	members, leader := suffrages(c.raft), c.reign.Load().leader
	s := clusterapi.Stats{
		Leader: leader == c.self, HasLeader: leader != "", Voter: members[c.self],
		Term: c.raft.CurrentTerm(), LastIndex: c.raft.LastIndex(), CommitIndex: c.raft.CommitIndex(), AppliedIndex: n.State().Index(),
		LeaderChanges: count.leaderChanges.Load(), Snapshots: count.snapshots.Load(), SnapshotInstalls: c.replica.installs.Load(),
		Lease: c.replica.leaseLeft(), Doubts: c.replica.gate.Doubts(),
		Batches: count.batches.Load(), Commands: count.commands.Load(), Barriers: count.barriers.Load(), Shed: count.shed.Load(),
		Fences: count.fences.Load(), FenceWaitOuts: count.fenceWaitOuts.Load(), FenceTime: time.Duration(count.fenceTime.Load()),
		ClockSkew: c.replica.skew(), ClockSteps: count.clockSteps.Load(),
		Journalled: c.dir.Journal.Len(), DiskFree: c.dir.Disk.Free(), DiskBelowFloor: c.dir.Disk.Low(),
	}
	n.batcher.mu.Lock()
	s.Queued = n.batcher.queue.unanswered
	n.batcher.mu.Unlock()
	for _, votes := range members {
		if votes {
			s.Voters++
		}
	}
	if t := n.leader.current.Load(); t != nil {
		s.FollowerLag = make(map[string]uint64)
		for id, p := range t.probes.snapshot() {
			if _, member := members[id]; member && id != c.self && p.ok {
				s.FollowerLag[p.Name] = p.lag
			}
		}
	}
	return s
}

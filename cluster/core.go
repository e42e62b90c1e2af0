package cluster

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/faults"
)

// core is what the parts of a node share. Its pointers are set before any part runs.
type core struct {
	cfg     Config
	log     *slog.Logger
	self    string
	fatal   func(error)
	dir     *store.Dir
	replica *replica
	raft    *raft.Raft
	network *peer.Network
	calls   *peer.Client
	table   *gossip.Table
	gossip  *gossip.Gossip

	reign    atomic.Pointer[reign]
	counters counters
}

type counters struct {
	leaderChanges, snapshots, clockSteps atomic.Uint64
	batches, commands, barriers, shed    atomic.Uint64
	fences, fenceWaitOuts                atomic.Uint64
	fenceTime                            atomic.Int64
}

// reign is a stretch in which this node believes in one leader, or in none.
type reign struct {
	leader string // a node id, or empty
	term   uint64
	ctx    context.Context // ends with the reign
	end    context.CancelFunc
}

func (c *core) beginReign(ctx context.Context, leader string, term uint64) {
	next := &reign{leader: leader, term: term}
	next.ctx, next.end = context.WithCancel(ctx)
	if previous := c.reign.Swap(next); previous != nil {
		previous.end()
	}
}

// followReigns runs until ctx ends. Observations only prompt it to look, so it
// does not matter that Raft drops some.
func (c *core) followReigns(ctx context.Context) {
	prompts := make(chan raft.Observation, 1)
	observer := raft.NewObserver(prompts, false, func(o *raft.Observation) bool {
		_, ok := o.Data.(raft.LeaderObservation)
		return ok
	})
	c.raft.RegisterObserver(observer)
	defer c.raft.DeregisterObserver(observer)
	for {
		_, id := c.raft.LeaderWithID()
		leader, term := string(id), c.raft.CurrentTerm()
		if current := c.reign.Load(); current.leader != leader || current.term != term {
			c.beginReign(ctx, leader, term)
			if leader != "" {
				c.counters.leaderChanges.Add(1)
				c.log.Info("the cluster has a leader", "leader", c.nameOf(leader), "term", term)
			}
		}
		select {
		case <-prompts:
		case <-ctx.Done():
			return
		}
	}
}

// nameOf returns the best name known for a node id.
func (c *core) nameOf(id string) string {
	member, _ := c.replica.member(id)
	seen, _ := c.table.Lookup(id)
	return cmp.Or(seen.Name, member.Name, id)
}

// Report gives this node's account of itself to the node named by asker.
func (c *core) Report(asker string) peer.Report {
	member, _ := c.replica.member(asker)
	return peer.Report{
		Name: c.cfg.Name, Region: c.cfg.Region, Role: c.cfg.Role,
		Version: c.cfg.Version, Format: fsm.FormatVersion, ConfigDigest: c.cfg.ConfigDigest(),
		Wall: faults.Wall().UnixNano(), Skew: c.replica.skew(),
		Applied: c.replica.machine.Index(), Lease: c.replica.leaseLeft(),
		Journalled: c.dir.Journal.Len(), DiskLow: c.dir.Disk.Low(),
		AskerRemoved: member.Removed,
	}
}

// askReport fetches a node's report, this node's included.
func (c *core) askReport(ctx context.Context, id string) (peer.Report, error) {
	if id == c.self {
		return c.Report(id), nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*c.cfg.timers().dial)
	defer cancel()
	return c.calls.Report(ctx, id)
}

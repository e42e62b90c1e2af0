package cluster

import (
	"cmp"
	"context"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// reports describes this node to the others, and fetches their descriptions.
// Status, consensus time and membership changes all rest on these reports.
type reports struct {
	self             string
	fixed            peer.Report // the fields that never change while the node runs
	configDigest     func() string
	settings         func() clusterapi.Settings
	warnings         func() []string
	last             func() clusterapi.Position
	stopping         func() bool
	snapshotsFailing func() bool
	replica          *replica
	journal          *journal
	disk             *store.Disk
	memory           *memoryGuard
	table            *gossip.Table
	calls            *peer.Client
	callers          func(within time.Duration) []string
	timeout          time.Duration
	traffic          func() clusterapi.Traffic
	silences         silences
}

// own is this node's report, as given to the node with the id asker.
func (r *reports) own(asker string) peer.Report {
	member, _ := r.replica.member(asker)
	report := r.fixed
	report.Format, report.ConfigDigest = fsm.FormatVersion, r.configDigest()
	wall, skew, knowsTime := r.replica.clocks()
	report.Wall, report.Skew, report.KnowsTime = wall.UnixNano(), skew, knowsTime
	report.SkewExcess = r.replica.estimateDelay()
	report.SettingsDigest = r.settings().Digest
	report.Applied, report.Lease = r.replica.machine.Index(), r.replica.leaseLeft()
	report.Journalled, report.DiskLow = r.journal.len(), r.disk.Low()
	report.ClusterFormat = r.replica.machine.Format()
	report.CalledBy = r.callers(calledWithin)
	report.MaxMemory, report.Warnings = r.memory.own.Ceiling, append(r.memory.warnings(), r.warnings()...)
	if r.snapshotsFailing() {
		report.Warnings = append(report.Warnings, "node "+report.Name+" cannot take snapshots, so its data directory keeps growing; its log says why")
	}
	report.Last, report.Stopping = r.last(), r.stopping()
	report.AskerRemoved = member.Removed
	return report
}

// ask fetches the report of any node, this one included.
func (r *reports) ask(ctx context.Context, id string) (peer.Report, error) {
	if id == r.self {
		return r.own(id), nil
	}
	asked := time.Now()
	call, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	report, err := r.calls.Report(call, id)
	if ctx.Err() == nil { // a caller that leaves says nothing about the node
		r.silences.note(id, err == nil, asked)
	}
	return report, err
}

// nameOf returns the best name known for a node id, without asking that node.
func (r *reports) nameOf(id string) string {
	member, _ := r.replica.member(id)
	seen, _ := r.table.Lookup(id)
	return cmp.Or(seen.Name, member.Name, id)
}

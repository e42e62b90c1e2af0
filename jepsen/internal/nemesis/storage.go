//go:build linux

package nemesis

import (
	"errors"
	"fmt"

	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

// breakDisk makes one node's durable writes fail or hang. The node may exit,
// and is then started again on a working disk.
func breakDisk(fault testbed.DiskFault) func(*scene) error {
	return func(s *scene) error {
		n := s.anyone()
		return s.withBadDisk(n, func() error { return s.spoilDisk(n, fault) }, func() error { return n.SetDisk(testbed.DiskWorks) })
	}
}

// spoilDisk returns once a write has met the fault.
func (s *scene) spoilDisk(n *testbed.Node, fault testbed.DiskFault) error {
	err := s.provoke(n, "disk-"+string(fault), func() error { return n.SetDisk(fault) })
	if err == nil {
		s.note("a write on %s met disk-%s", n.Name, fault)
	}
	return err
}

// belowFloor is less than the default of node.min_free_disk, and more than a run writes.
const belowFloor = 128 << 20

// lowDisk leaves the leader alone short of space. It has no cause to exit.
func lowDisk(s *scene) error {
	n := s.lead
	s.impair(n)
	err := errors.Join(n.FillDisk(belowFloor), s.awaitMetric(n, lowDiskMetric, 1))
	if err == nil {
		s.note("%s was below min_free_disk", n.Name)
		err = s.endure()
	}
	return errors.Join(err, n.FreeDisk())
}

// fullDisk leaves a node no free block, so that a write fails unless it reuses one.
func fullDisk(s *scene) error {
	n := s.anyone()
	return s.withBadDisk(n, func() error {
		if err := n.FillDisk(0); err != nil {
			return err
		}
		s.note("the disk of %s was full", n.Name)
		return s.await(func() error {
			if !n.Running() {
				return nil
			}
			return s.metricAtLeast(n, lowDiskMetric, 1)
		})
	}, n.FreeDisk)
}

// withBadDisk lets a node exit between spoil and mend, and then has it serve again.
func (s *scene) withBadDisk(n *testbed.Node, spoil, mend func() error) error {
	s.impair(n)
	n.AllowExit()
	defer n.ForbidExit()
	err := errors.Join(inTurn(spoil, s.endure), mend())
	// It may also give up a moment after the disk is back.
	return errors.Join(err, s.await(func() error {
		if !n.Running() {
			s.note("it exited")
		}
		return errors.Join(n.Start(), s.Bed.Serving(s.ctx))
	}))
}

// powerLoss kills every node at once and drops what none of them had synced.
func powerLoss(s *scene) error {
	nodes := s.Bed.Members()
	err := s.kill(nodes...)
	for _, n := range nodes {
		err = errors.Join(err, n.LosePower())
	}
	if err == nil {
		s.note("an unsynced file was lost on each")
	}
	return errors.Join(err, start(nodes...))
}

// snapshotInstall pauses a follower until the leader's log no longer reaches back to it.
func snapshotInstall(s *scene) error {
	n := s.follower()
	before, err := s.Bed.Metric(s.ctx, n, installsMetric)
	if err != nil {
		return err
	}
	err = s.freeze(n, func() error { return s.outrun(n, s.endure) })
	if err == nil {
		err = s.awaitMetric(n, installsMetric, before+1)
	}
	if err == nil {
		s.note("it installed a snapshot")
	}
	return err
}

// outrun runs meanwhile, and waits until no voter's log reaches back to an
// absent node: snapshots are a stride apart, and a stride is kept behind them.
func (s *scene) outrun(absent *testbed.Node, meanwhile func() error) error {
	targets := map[*testbed.Node]int{}
	for _, voter := range without(s.Bed.Voters(), absent) {
		taken, err := s.Bed.Metric(s.ctx, voter, snapshotsMetric)
		if err != nil {
			return err
		}
		targets[voter] = taken + 3
	}
	err := meanwhile()
	for voter, target := range targets {
		err = errors.Join(err, s.awaitMetric(voter, snapshotsMetric, target))
	}
	return err
}

// The metrics that faults take as evidence.
const (
	installsMetric  = "dsm_raft_snapshot_installs_total"
	snapshotsMetric = "dsm_raft_snapshots_total"
	journalMetric   = "dsm_journal_revocations"
	lowDiskMetric   = "dsm_disk_below_floor"
)

func (s *scene) awaitMetric(n *testbed.Node, name string, target int) error {
	return s.await(func() error { return s.metricAtLeast(n, name, target) })
}

func (s *scene) metricAtLeast(n *testbed.Node, name string, target int) error {
	value, err := s.Bed.Metric(s.ctx, n, name)
	if err == nil && value < target {
		err = fmt.Errorf("%s of %s is %d, not %d", name, n.Name, value, target)
	}
	return err
}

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
		n.AllowExit()
		err := s.provoke(n, "disk-"+string(fault), func() error { return n.SetDisk(fault) })
		if err == nil {
			s.note("a write on %s met disk-%s", n.Name, fault)
			err = s.hold()
		}
		err = errors.Join(err, n.SetDisk(testbed.DiskWorks))
		defer n.ForbidExit()
		// It may also give up a moment after the disk is back.
		return errors.Join(err, s.await(func() error {
			if !n.Running() {
				s.note("it exited")
			}
			return errors.Join(n.Start(), s.Bed.Serving(s.ctx))
		}))
	}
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
	const installs, snapshots = "dsm_raft_snapshot_installs_total", "dsm_raft_snapshots_total"
	n := s.follower()
	before, err := s.Bed.Metric(s.ctx, n, installs)
	if err != nil {
		return err
	}
	err = s.freeze(n, func() error {
		// Every voter, in case the lead moves. Snapshots are a stride apart, and a stride is kept.
		targets := map[*testbed.Node]int{}
		for _, voter := range without(s.Bed.Voters(), n) {
			taken, err := s.Bed.Metric(s.ctx, voter, snapshots)
			if err != nil {
				return err
			}
			targets[voter] = taken + 3
		}
		err := s.hold()
		for voter, target := range targets {
			err = errors.Join(err, s.awaitMetric(voter, snapshots, target))
		}
		return err
	})
	if err == nil {
		err = s.awaitMetric(n, installs, before+1)
	}
	if err == nil {
		s.note("it installed a snapshot")
	}
	return err
}

func (s *scene) awaitMetric(n *testbed.Node, name string, target int) error {
	return s.await(func() error {
		value, err := s.Bed.Metric(s.ctx, n, name)
		if err == nil && value < target {
			err = fmt.Errorf("%s of %s is %d, not %d", name, n.Name, value, target)
		}
		return err
	})
}

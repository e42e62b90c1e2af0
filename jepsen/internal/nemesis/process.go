//go:build linux

package nemesis

import (
	"errors"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

func killLeader(s *scene) error {
	s.depose()
	return s.crash(s.lead)
}

func killFollower(s *scene) error { return s.crash(s.follower()) }
func killAll(s *scene) error      { return s.crash(s.Bed.Members()...) }

func killMajority(s *scene) error {
	return s.crash(s.voters()[:s.quorum()]...)
}

// killFollowers leaves the leader alone, and brings back just enough voters
// that it leads again: only then do the entries that it took meanwhile commit.
func killFollowers(s *scene) error {
	followers := without(s.voters(), s.lead)
	return errors.Join(s.kill(followers...), s.endure(), start(followers[:s.quorum()-1]...), s.await(s.findLeader), start(followers...))
}

// loneRestart kills every node and starts one, which must answer without
// knowing how much of its log was committed.
func loneRestart(s *scene) error {
	n := s.anyone()
	s.record.Alone = n.Name
	return errors.Join(s.restartAlone(n), s.endure(), start(s.Bed.Members()...))
}

func (s *scene) restartAlone(n *testbed.Node) error {
	err := errors.Join(s.kill(s.Bed.Members()...), n.Start())
	s.note("started %s alone", n.Name)
	return errors.Join(err, s.awaitLive(n))
}

func (s *scene) awaitLive(n *testbed.Node) error {
	return s.await(func() error { return s.Bed.Live(s.ctx, n) })
}

// restartLeader stops the leader cleanly, as an upgrade does.
func restartLeader(s *scene) error {
	s.depose()
	if err := s.lead.Stop(s.Patience); err != nil {
		return err
	}
	s.note("stopped %s with SIGTERM", s.lead.Name)
	return errors.Join(s.endure(), start(s.lead))
}

func pauseLeader(s *scene) error {
	s.depose()
	return s.freeze(s.lead, s.endure)
}

func pauseFollower(s *scene) error { return s.freeze(s.follower(), s.endure) }

// stutter freezes one node after another for up to a read lease, as long pauses for
// garbage collection would.
func stutter(s *scene) error {
	for range bursts {
		_ = s.findLeader() // the last one will do
		if err := s.freeze(s.anyone(), func() error { s.sleep(s.between(testbed.Lease/8, testbed.Lease)); return nil }); err != nil {
			return err
		}
	}
	return nil
}

// crashLoop kills a voter again and again while it starts and catches up. Where
// it can, it drops what the node had not synced.
func crashLoop(s *scene) error {
	n := pick(s, []*testbed.Node{s.lead, s.votingFollower()})
	for range bursts {
		if err := errors.Join(s.kill(n), s.dropUnsynced(n), n.Start()); err != nil {
			return err
		}
		s.sleep(s.between(0, time.Second))
	}
	return nil
}

// dropUnsynced has a stopped node lose what it had not synced, where the machine can do that.
func (s *scene) dropUnsynced(n *testbed.Node) error {
	if !s.Bed.Can(testbed.LoopDevices) {
		return nil
	}
	return n.LosePower()
}

// depose marks a fault that takes away nothing but the leader.
func (s *scene) depose() {
	if !s.compound {
		s.record.Deposed = s.lead.Name
	}
}

func (s *scene) crash(nodes ...*testbed.Node) error {
	return errors.Join(s.kill(nodes...), s.endure(), start(nodes...))
}

func (s *scene) kill(nodes ...*testbed.Node) error {
	if killed := testbed.Kill(nodes...); len(killed) < len(nodes) {
		return fmt.Errorf("of %s only %q were running", names(nodes...), names(killed...))
	}
	s.note("killed %s", names(nodes...))
	return nil
}

func start(nodes ...*testbed.Node) (err error) {
	for _, n := range nodes {
		err = errors.Join(err, n.Start())
	}
	return err
}

func (s *scene) freeze(n *testbed.Node, meanwhile func() error) error {
	if err := n.Pause(); err != nil {
		return err
	}
	s.impair(n)
	began := time.Now()
	err := errors.Join(meanwhile(), n.Resume())
	s.note("paused %s for %v", n.Name, time.Since(began).Round(time.Millisecond))
	return err
}

// provoke sets a hook and waits until the node's trace shows that it ran into it.
func (s *scene) provoke(n *testbed.Node, kind string, set func() error) error {
	before := n.Felt(kind)
	if err := set(); err != nil {
		return err
	}
	return s.await(func() error {
		if n.Felt(kind) == before {
			return fmt.Errorf("%s never met the %s hook", n.Name, kind)
		}
		return nil
	})
}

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
	voters := s.voters()
	return s.crash(voters[:len(voters)/2+1]...)
}

// restartLeader stops the leader cleanly, as an upgrade does.
func restartLeader(s *scene) error {
	s.depose()
	if err := s.lead.Stop(s.Patience); err != nil {
		return err
	}
	s.note("stopped %s with SIGTERM", s.lead.Name)
	return errors.Join(s.hold(), start(s.lead))
}

func pauseLeader(s *scene) error {
	s.depose()
	return s.freeze(s.lead, s.hold)
}

func pauseFollower(s *scene) error { return s.freeze(s.follower(), s.hold) }

// stutter freezes one node after another for up to a lease, as long pauses for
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
		err := s.kill(n)
		if s.Bed.Can(testbed.LoopDevices) {
			err = errors.Join(err, n.LosePower())
		}
		if err := errors.Join(err, n.Start()); err != nil {
			return err
		}
		s.sleep(s.between(0, time.Second))
	}
	return nil
}

// depose marks a fault that takes away nothing but the leader.
func (s *scene) depose() {
	if !s.nested {
		s.record.Deposed = s.lead.Name
	}
}

func (s *scene) crash(nodes ...*testbed.Node) error {
	return errors.Join(s.kill(nodes...), s.hold(), start(nodes...))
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
	began := time.Now()
	err := errors.Join(meanwhile(), n.Resume())
	s.note("paused %s for %v", n.Name, time.Since(began).Round(time.Millisecond))
	return err
}

// clockJump moves one node's wall clock by 3 to 12 hours in the given direction, and back.
func clockJump(victim func(*scene) *testbed.Node, direction time.Duration) func(*scene) error {
	return func(s *scene) error {
		n, offset := victim(s), direction*time.Duration(3+s.Random.IntN(10))*time.Hour
		if err := s.provoke(n, "clock", func() error { return n.SetClock(offset) }); err != nil {
			return errors.Join(err, n.SetClock(0))
		}
		s.note("%s read a clock that was off by %v", n.Name, offset)
		if s.nested {
			s.record.Misled = n.Name
		}
		return errors.Join(s.hold(), n.SetClock(0))
	}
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

//go:build linux

package nemesis

import (
	"errors"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

// The kill points around the next write of a kind, and after the one that follows it.
const (
	beforeWrite      = 1
	afterWrite       = 2
	afterSecondWrite = 4
)

// killAtLog kills the leader, and then a follower, before and after an append.
func killAtLog(s *scene) error {
	for _, victim := range []func() *testbed.Node{s.leader, s.votingFollower} {
		for _, point := range []int{beforeWrite, afterWrite} {
			n := victim()
			if err := inTurn(s.dieAt(n, faults.Log, point), n.Start, s.awaitService); err != nil {
				return err
			}
		}
	}
	return nil
}

// killAtSnapshot kills a follower before and after it completes a snapshot that
// it is sent, and the leader likewise at one that it takes. After either, the
// log has yet to be trimmed.
func killAtSnapshot(s *scene) error {
	follower, leader := s.follower(), s.lead
	return inTurn(
		func() error { return s.outrun(follower, func() error { return s.kill(follower) }) },
		s.dieAt(follower, faults.Snapshot, beforeWrite), s.dieAt(follower, faults.Snapshot, afterWrite), follower.Start, s.awaitService,
		s.dieAt(leader, faults.Snapshot, beforeWrite), s.dieAt(leader, faults.Snapshot, afterWrite), leader.Start)
}

// killAtJournal kills a node that is cut off before and after it journals a
// revocation and, once it is back, before and after it strikes committed ones out.
func killAtJournal(s *scene) error {
	n := s.anyone()
	both := func() error {
		return inTurn(s.dieAt(n, faults.Journal, beforeWrite), s.dieAt(n, faults.Journal, afterWrite), n.Start)
	}
	err := s.during(func() error { return s.isolate(n) }, func() error {
		return inTurn(both, func() error { return s.killWithJournal(n) })
	})
	if err != nil {
		return err
	}
	return both()
}

// killWithJournal kills a node that is cut off, once it has journalled several revocations.
func (s *scene) killWithJournal(n *testbed.Node) error {
	const several = 5
	if err := s.awaitMetric(n, journalMetric, several); err != nil {
		return err
	}
	s.note("%s had journalled revocations", n.Name)
	return s.kill(n)
}

// killAtIdentity kills a node around the write that counts a start. It then
// wipes the node, and kills it at one point after another while it sets up its
// directory and joins, for as long as it reaches them.
func killAtIdentity(s *scene) error {
	const lastPoint, soon = 8, 2 * time.Second
	n := s.anyone()
	err := inTurn(func() error { return s.kill(n) },
		s.dieAt(n, faults.Identity, beforeWrite), s.dieAt(n, faults.Identity, afterWrite), n.Start, s.awaitService)
	if err != nil {
		return err
	}
	return s.replace(n, func() error {
		for point := beforeWrite; point <= lastPoint; point++ {
			k, err := s.orderKill(n, faults.Identity, point)
			if err = errors.Join(err, n.Start()); err != nil {
				return err
			}
			if s.awaitFor(soon, k.happened) != nil && point > afterWrite {
				return k.withdraw()
			}
			if err := k.await(); err != nil {
				return err
			}
		}
		return n.Start()
	})
}

// killAtVote kills a voter after each of the first two writes of an election.
func killAtVote(s *scene) error {
	for _, point := range []int{afterWrite, afterSecondWrite} {
		if err := inTurn(func() error { return s.killInElection(point) }, s.awaitService); err != nil {
			return err
		}
	}
	return nil
}

// killInElection sets up the history in which half a vote does most harm. The
// victim's last whole vote is for a voter whose log then falls behind, and which
// stands for election just after the victim has restarted. If the victim's disk
// pairs the new term with that old vote, the stale voter wins.
func (s *scene) killInElection(point int) error {
	leader := s.lead
	followers := without(s.voters(), leader)
	stale, victim := followers[0], followers[1]
	err := inTurn(func() error { return s.handLead(stale, stale) }, func() error { return s.kill(victim) },
		func() error { return s.handLead(leader, stale) }, victim.Start, s.awaitService)
	if err != nil {
		return err
	}
	// The filter keeps the stale voter from hearing of the victim's election, and
	// the victim from winning one first.
	if err := stale.Drop(testbed.From(victim).Calls()); err != nil {
		return err
	}
	var k *kill
	restarted := false
	// Unlike a pause, a hung disk leaves it a follower that has just heard from
	// the leader, which is the state from which a node stands at once.
	err = s.whileDiskHangs(stale, func() (err error) {
		s.sleep(testbed.Lease * 5 / 4) // until revocations are answered without it
		if k, err = s.orderKill(victim, faults.Vote, point); err != nil {
			return err
		}
		// A victim that first asks whether it could win writes nothing until the filter is gone.
		if err := s.kill(leader); err != nil || s.awaitFor(testbed.Lease, k.happened) != nil {
			return err
		}
		restarted = true
		defer s.sleep(testbed.Lease * 3 / 4) // a node takes part only once it has looked for a copy of itself
		return inTurn(k.await, victim.Start, func() error { return s.awaitLive(victim) })
	})
	s.sleep(testbed.Lease * 3 / 4) // for the stale voter to stand
	_, failure := stale.Unblock()
	if err = errors.Join(err, failure); err == nil && !restarted {
		err = inTurn(k.await, victim.Start)
	}
	return errors.Join(err, leader.Start())
}

func (s *scene) whileDiskHangs(n *testbed.Node, meanwhile func() error) error {
	err := inTurn(func() error { return s.spoilDisk(n, testbed.DiskHangs) }, meanwhile)
	return errors.Join(err, n.SetDisk(testbed.DiskWorks))
}

// dieAt returns a step that has a node, running or not, run until it dies at a kill point.
func (s *scene) dieAt(n *testbed.Node, write faults.Write, point int) func() error {
	return func() error {
		stopped := !n.Running()
		k, err := s.orderKill(n, write, point)
		if err == nil && stopped {
			err = n.Start()
		}
		if err != nil {
			return err
		}
		return k.await()
	}
}

// A kill is a node's death at a kill point, ordered and yet to be seen.
type kill struct {
	scene  *scene
	node   *testbed.Node
	at     testbed.KillPoint
	before int // the node's earlier deaths of this sort
}

func (s *scene) orderKill(n *testbed.Node, write faults.Write, point int) (*kill, error) {
	k := &kill{scene: s, node: n, at: testbed.KillPoint{Write: write, Point: point}, before: n.Felt("kill")}
	defer s.sleep(testbed.HookDelay)
	return k, n.SetKillPoint(k.at)
}

func (k *kill) happened() error {
	if k.node.Running() || k.node.Felt("kill") == k.before {
		return fmt.Errorf("%s did not reach kill point %d of its %s writes: %s", k.node.Name, k.at.Point, k.at.Write, k.node.LastLogLine())
	}
	return nil
}

// await waits for the death, and leaves the node stopped, without what it had not synced.
func (k *kill) await() error {
	s := k.scene
	if err := errors.Join(s.await(k.happened), k.node.SetKillPoint(testbed.KillPoint{})); err != nil {
		return err
	}
	side := map[bool]string{true: "after", false: "before"}[k.at.Point%2 == 0]
	s.note("%s died %s %s write %d", k.node.Name, side, k.at.Write, (k.at.Point+1)/2)
	return s.dropUnsynced(k.node)
}

// withdraw calls the kill off, and leaves the node running.
func (k *kill) withdraw() error {
	err := k.node.SetKillPoint(testbed.KillPoint{})
	k.scene.sleep(2 * testbed.HookDelay)
	if k.happened() == nil {
		return errors.Join(err, k.node.Start())
	}
	k.node.ForbidExit()
	return err
}

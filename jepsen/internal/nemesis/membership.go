//go:build linux

package nemesis

import (
	"errors"
	"fmt"

	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

// wipe loses a node's disk. The node comes back under its old name and
// address, and the operator removes its former self.
func wipe(s *scene) error {
	n := s.anyone()
	return s.replace(n, func() error { return inTurn(n.Start, s.endure) })
}

// replace kills and wipes a node, which restart must leave running.
func (s *scene) replace(n *testbed.Node, restart func() error) error {
	before, err := s.roster()
	if err != nil {
		return err
	}
	s.record.Discarded = []string{n.Name}
	if err := errors.Join(s.kill(n), n.Wipe(), restart(), s.removeMember(n, before[n.Name])); err != nil {
		return err
	}
	after, err := s.roster()
	if err != nil {
		return err
	}
	if after[n.Name] == before[n.Name] {
		return fmt.Errorf("%s kept its id", n.Name)
	}
	s.note("it was wiped and joined under a new id")
	return nil
}

// swapAddresses restarts two nodes at each other's peer addresses.
func swapAddresses(s *scene) error {
	a := s.anyone()
	b := pick(s, s.others(a))
	if err := errors.Join(s.kill(a, b), testbed.SwapAddresses(a, b), start(a, b)); err != nil {
		return err
	}
	s.note("they swapped addresses")
	return nil
}

// addAndRemoveVoter brings in the spare as a voter, then removes a voter while
// it runs and is still being asked. That one is the next spare.
func addAndRemoveVoter(s *scene) error {
	spare := s.Bed.Spare()
	leaver := pick(s, []*testbed.Node{s.lead, s.votingFollower()})
	spare.Role = testbed.Voter
	spare.SetMember(true)
	if err := spare.Start(); err != nil {
		return err
	}
	ids, err := s.roster()
	if err != nil {
		return err
	}
	s.note("%s joined as a voter", spare.Name)

	s.record.Discarded = []string{leaver.Name}
	leaver.AllowExit()
	s.impair(leaver)
	if err := errors.Join(s.removeMember(leaver, ids[leaver.Name]), s.endure()); err != nil {
		return err
	}
	leaver.SetMember(false)
	testbed.Kill(leaver)
	if _, err := s.roster(); err != nil {
		return err
	}
	s.note("%s was removed", leaver.Name)
	return leaver.Wipe()
}

// removeJournalHolder removes a node that died with revocations which only it
// had. Started again, it must hand them over before it exits, and so before the
// operator wipes it: no checker excuses their loss.
func removeJournalHolder(s *scene) error {
	n := s.anyone()
	ids, err := s.roster()
	if err != nil {
		return err
	}
	err = inTurn(
		func() error {
			return s.during(func() error { return s.isolate(n) }, func() error { return s.killWithJournal(n) })
		},
		func() error { return s.removeMember(n, ids[n.Name]) },
		n.StartAllowingExit,
		func() error { return s.awaitExit(n) })
	if err != nil {
		return err
	}
	s.note("it was removed, started again, and exited")
	return inTurn(n.Wipe, n.Start, s.awaitRoster)
}

func (s *scene) awaitExit(n *testbed.Node) error {
	return s.await(func() error {
		if n.Running() {
			return fmt.Errorf("%s has not exited: %s", n.Name, n.LastLogLine())
		}
		return nil
	})
}

// copiedDirectory runs the spare on a copy of a voter's directory, beside the
// original. It then leaves so few voters that only the copy's vote could elect
// one, and lets none of them have the latest writes.
func copiedDirectory(s *scene) error {
	original, duplicate := s.votingFollower(), s.Bed.Spare()
	duplicate.Role = testbed.Voter
	stale := without(s.voters(), original, s.lead)[:s.quorum()-1]
	err := inTurn(func() error { return s.kill(original) }, func() error { return original.CopyData(duplicate) },
		original.Start, s.awaitService, duplicate.StartAllowingExit)
	if err != nil {
		return err
	}
	s.note("%s ran on a copy of %s", duplicate.Name, original.Name)
	err = inTurn(
		func() error { return s.kill(stale...) }, s.endure,
		func() error {
			if s.Bed.Ready(s.ctx, duplicate) == nil {
				return errors.New("the copy says that it is ready")
			}
			return s.kill(without(s.Bed.Voters(), stale...)...)
		},
		func() error { return start(stale...) }, s.endure)
	testbed.Kill(duplicate)
	return errors.Join(err, duplicate.Wipe(), start(s.Bed.Members()...), s.awaitRoster())
}

// swapRoles promotes the replica and demotes a voter.
func swapRoles(s *scene) error {
	up, down := s.replica(), pick(s, []*testbed.Node{s.lead, s.votingFollower()})
	if err := s.setRole(up, testbed.Voter, "promote"); err != nil {
		return err
	}
	return s.setRole(down, testbed.Replica, "demote")
}

func (s *scene) setRole(n *testbed.Node, role, verb string) error {
	if err := s.operate(n, "member", verb, n.Name); err != nil {
		return err
	}
	n.Role = role
	if _, err := s.roster(); err != nil {
		return err
	}
	s.note("%s became a %s", n.Name, role)
	return nil
}

// transferLead hands the lead on three times.
func transferLead(s *scene) error {
	s.depose()
	for range 3 {
		if err := s.handLead(s.votingFollower(), pick(s, s.Bed.Members())); err != nil {
			return err
		}
		s.sleep(s.MinLength / 6)
	}
	return nil
}

// handLead has a voter lead, by dsm leader transfer at the given node.
func (s *scene) handLead(next, via *testbed.Node) error {
	from := s.lead
	err := s.await(func() error {
		if s.findLeader() == nil && s.lead == next {
			return nil
		}
		if err := errors.Join(s.Bed.Operate(s.ctx, via, "leader", "transfer", next.Name), s.findLeader()); err != nil || s.lead == next {
			return err
		}
		return fmt.Errorf("%s leads, not %s", s.lead.Name, next.Name)
	})
	if err == nil {
		s.note("the lead went from %s to %s", from.Name, next.Name)
	}
	return err
}

// roster waits until the cluster has exactly the members that it should, and returns their ids.
func (s *scene) roster() (ids map[string]string, err error) {
	err = s.await(func() error {
		ids, err = s.Bed.Roster(s.ctx)
		return err
	})
	return ids, err
}

func (s *scene) awaitRoster() error {
	_, err := s.roster()
	return err
}

// removeMember removes the member with this id, unless the cluster has done so itself.
func (s *scene) removeMember(n *testbed.Node, id string) error {
	via := without(s.Bed.Voters(), n)[0]
	return s.await(func() error {
		if listed, err := s.Bed.Lists(s.ctx, via, id); err != nil || !listed {
			return err
		}
		return s.Bed.Operate(s.ctx, via, "member", "remove", id)
	})
}

// operate runs a dsm command against any member but one, until it succeeds.
func (s *scene) operate(avoid *testbed.Node, args ...string) error {
	via := pick(s, s.others(avoid))
	return s.await(func() error { return s.Bed.Operate(s.ctx, via, args...) })
}

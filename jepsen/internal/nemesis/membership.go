//go:build linux

package nemesis

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

// wipe loses a node's disk. The node comes back under its old name and
// address, and the operator removes its former self.
func wipe(s *scene) error {
	n := s.anyone()
	before, err := s.roster()
	if err != nil {
		return err
	}
	s.record.Discarded = []string{n.Name}
	if err := errors.Join(s.kill(n), n.Wipe(), n.Start(), s.hold(), s.removeMember(n, before[n.Name])); err != nil {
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
	spare := without(slices.Clone(s.Bed.Nodes), s.Bed.Members()...)[0]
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
	if err := errors.Join(s.removeMember(leaver, ids[leaver.Name]), s.hold()); err != nil {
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
		next := s.votingFollower()
		if err := s.operate(nil, "leader", "transfer", next.Name); err != nil {
			return err
		}
		from := s.lead
		err := s.await(func() error {
			if err := s.findLeader(); err != nil || s.lead != from {
				return err
			}
			return fmt.Errorf("%s still leads", from.Name)
		})
		if err != nil {
			return err
		}
		s.note("the lead went from %s to %s", from.Name, s.lead.Name)
		s.sleep(s.Hold / 6)
	}
	return nil
}

// roster waits until the cluster has exactly the members that it should, and returns their ids.
func (s *scene) roster() (ids map[string]string, err error) {
	err = s.await(func() error {
		ids, err = s.Bed.Roster(s.ctx)
		return err
	})
	return ids, err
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

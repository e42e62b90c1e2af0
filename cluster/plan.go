package cluster

import (
	"cmp"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// seat is all that the leader knows of one node.
type seat struct {
	id      string
	agreed  fsm.Member // zero until the cluster has recorded it
	inRaft  bool
	votes   bool
	probe   probe
	missing bool // it has not answered for some time
}

func (s seat) name() string { return cmp.Or(s.probe.Name, s.agreed.Name) }

// wanted is the record that the cluster should hold for a node that answers.
func (s seat) wanted() fsm.Member {
	m := s.agreed
	m.ID, m.Name, m.Region = s.id, s.probe.Name, s.probe.Region
	if !m.Pinned {
		m.Role = s.probe.Role
	}
	return m
}

type changeKind uint8

const (
	noChange changeKind = iota
	record              // commit change.member
	admit               // add to Raft without a vote
	promote
	demote
	expel
)

type change struct {
	kind   changeKind
	member fsm.Member
}

// plan returns the next change to the membership. A node gets its vote only
// once it has caught up, and silence alone never costs a node its place.
func plan(seats []seat) change {
	for _, s := range seats {
		if c := planSeat(s, seats); c.kind != noChange {
			return c
		}
	}
	return change{}
}

func planSeat(s seat, all []seat) change {
	switch {
	case s.agreed.Removed && s.inRaft && canSpare(all, s.id):
		return change{expel, s.agreed}
	case s.agreed.Removed:
		return change{}
	case !s.inRaft && s.probe.ok:
		return planNewcomer(s, all)
	case !s.inRaft:
		return change{}
	case s.probe.ok && s.wanted() != s.agreed:
		return change{record, s.wanted()}
	case !s.votes && s.agreed.Role == clusterapi.RoleVoter && s.probe.serving():
		return change{promote, s.agreed}
	case s.votes && s.agreed.Role == clusterapi.RoleReplica && canSpare(all, s.id):
		return change{demote, s.agreed}
	}
	return change{}
}

// planNewcomer lets a wiped node replace its former self, but not a namesake that still answers.
func planNewcomer(s seat, all []seat) change {
	i := slices.IndexFunc(all, func(o seat) bool { return o.inRaft && o.name() == s.name() })
	if i < 0 {
		return change{admit, s.wanted()}
	}
	if old := all[i]; old.missing && !old.agreed.Removed && canSpare(all, old.id) {
		old.agreed.ID, old.agreed.Name, old.agreed.Removed = old.id, old.name(), true
		return change{record, old.agreed}
	}
	return change{}
}

// canSpare reports whether a quorum of serving voters is left if id stops voting.
func canSpare(seats []seat, id string) bool {
	voters, serving := 0, 0
	for _, s := range seats {
		if s.votes && s.id != id {
			voters++
			if s.probe.serving() {
				serving++
			}
		}
	}
	return serving >= quorum(voters)
}

// successor picks the serving voter that is furthest along, other than id.
func successor(seats []seat, id string) (best seat, found bool) {
	for _, s := range seats {
		fit := s.votes && s.probe.serving() && !s.agreed.Removed && s.agreed.Role != clusterapi.RoleReplica
		if fit && s.id != id && (!found || s.probe.Applied > best.probe.Applied) {
			best, found = s, true
		}
	}
	return best, found
}

package cluster

import (
	"cmp"
	"slices"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// nodeView is all that the leader knows of one node.
type nodeView struct {
	id       string
	recorded fsm.Member // from the state machine; zero until the node is recorded there
	inRaft   bool       // it is in Raft's configuration
	votes    bool
	probe    probe
	missing  bool // it has not answered for some time
	tooOld   bool // it does not agree to the cluster's format
}

func (n nodeView) name() string { return cmp.Or(n.probe.Name, n.recorded.Name) }

// wanted is the record that the cluster should have for a node that answers.
func (n nodeView) wanted() fsm.Member {
	m := n.recorded
	m.ID, m.Name, m.Region = n.id, n.probe.Name, n.probe.Region
	if !m.Pinned {
		m.Role = n.probe.Role
	}
	return m
}

// changeKind is one step in a change of members.
type changeKind uint8

const (
	noChange changeKind = iota
	record              // commit change.member
	admit               // add to Raft without a vote
	promote             // give it a vote
	demote              // take its vote
	expel               // remove from Raft
)

type change struct {
	kind   changeKind
	member fsm.Member
}

// plan returns the next change to the membership. A node gets its vote only
// once it has caught up, and silence alone never costs a node its place.
func plan(nodes []nodeView) change {
	for _, n := range nodes {
		if c := planNode(n, nodes); c.kind != noChange {
			return c
		}
	}
	return change{}
}

func planNode(n nodeView, all []nodeView) change {
	switch {
	case n.recorded.Removed && n.inRaft && canSpare(all, n.id):
		return change{expel, n.recorded}
	case n.recorded.Removed:
		return change{}
	case !n.inRaft && n.probe.ok && !n.tooOld:
		return planNewcomer(n, all)
	case !n.inRaft:
		return change{}
	case n.probe.ok && n.wanted() != n.recorded:
		return change{record, n.wanted()}
	case !n.votes && n.recorded.Role == clusterapi.RoleVoter && n.probe.serving():
		return change{promote, n.recorded}
	case n.votes && n.recorded.Role == clusterapi.RoleReplica && canSpare(all, n.id):
		return change{demote, n.recorded}
	}
	return change{}
}

// planNewcomer lets a wiped node replace its former self, but not a namesake that still answers.
func planNewcomer(n nodeView, all []nodeView) change {
	i := slices.IndexFunc(all, func(o nodeView) bool { return o.inRaft && o.name() == n.name() })
	if i < 0 {
		return change{admit, n.wanted()}
	}
	if old := all[i]; old.missing && !old.recorded.Removed && canSpare(all, old.id) {
		old.recorded.ID, old.recorded.Name, old.recorded.Removed = old.id, old.name(), true
		return change{record, old.recorded}
	}
	return change{}
}

// canSpare reports whether a quorum of serving voters is left if id stops voting.
func canSpare(nodes []nodeView, id string) bool {
	voters, serving := 0, 0
	for _, n := range nodes {
		if n.votes && n.id != id {
			voters++
			if n.probe.serving() {
				serving++
			}
		}
	}
	return serving >= consensus.Quorum(voters)
}

package fsm

import (
	"slices"
	"strings"
)

// A Member is what the cluster has agreed about one node.
type Member struct {
	ID      string
	Name    string
	Region  string
	Role    string // the role that it should have
	Pinned  bool   // an operator set the role
	Removed bool
}

// Members returns every member, removed ones included, sorted by ID.
func (m *Machine) Members() []Member {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Clone(m.members)
}

// SetMember adds a member, or replaces the one with its ID. It gives OK.
type SetMember struct{ Member }

func (SetMember) tag() tag            { return tagSetMember }
func (c SetMember) encode(e *encoder) { e.member(c.Member) }

func (c SetMember) apply(m *Machine) Outcome {
	i, found := slices.BinarySearchFunc(m.members, c.ID, func(m Member, id string) int {
		return strings.Compare(m.ID, id)
	})
	if found {
		m.members[i] = c.Member
	} else {
		m.members = slices.Insert(m.members, i, c.Member)
	}
	return Outcome{Code: OK}
}

func (e *encoder) member(m Member) {
	e.string(m.ID)
	e.string(m.Name)
	e.string(m.Region)
	e.string(m.Role)
	e.bool(m.Pinned)
	e.bool(m.Removed)
}

func (d *decoder) member() Member {
	return Member{ID: d.string(), Name: d.string(), Region: d.string(), Role: d.string(), Pinned: d.bool(), Removed: d.bool()}
}

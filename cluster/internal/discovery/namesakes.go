package discovery

import (
	"slices"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

// A new node replaces a silent member of its name, as a wiped node must. But if
// that member ran beside it, the new node is a namesake, and stays out for as
// long as the member is one. The namesake and the members each remember that,
// since either side may restart, or run a release that does not.

// sharesName reports whether two running nodes have one name, and could be in one cluster.
func sharesName(a, b contact) bool {
	takesPart := func(c contact) bool { return c.running() && !c.State.Withdrawn() }
	return a.ID != b.ID && a.Name == b.Name && takesPart(a) && takesPart(b) && !differ(a.Cluster, b.Cluster)
}

// noteNamesake stores, or forgets, the member whose name this node has.
func (d *Discovery) noteNamesake(s survey, members []peer.ListedMember) {
	if s.self.says.LastIndex > 0 || len(members) == 0 {
		return
	}
	stored, found := d.cfg.Identity.Identity().NamesakeOf, ""
	for _, m := range members {
		if m.ID == d.self {
			found = ""
			break
		}
		runs := slices.ContainsFunc(s.others, func(c contact) bool { return c.ID == m.ID && sharesName(c, s.self) })
		if m.Name == s.self.Name && (runs || m.ID == stored) {
			found = m.ID
		}
	}
	if found != stored {
		_ = d.cfg.Identity.UpdateIdentity(func(id *store.Identity) { id.NamesakeOf = found }) // a failure is fatal by itself
	}
}

// namesakes maps each node in sight that has run beside a member of its name to that member.
func (s survey) namesakes(members consensus.Members, before map[string]string) map[string]string {
	found, all := make(map[string]string), s.all()
	for _, c := range s.others {
		for _, member := range all {
			if members.Has(member.ID) && !members.Has(c.ID) && sharesName(c, member) {
				found[c.ID] = member.ID
			}
		}
		named := func(m peer.ListedMember) bool { return m.ID == before[c.ID] && m.Name == c.Name }
		if slices.ContainsFunc(s.self.says.Members, named) {
			found[c.ID] = before[c.ID]
		}
	}
	return found
}

// KeptOut reports whether a node has the name of a member, and must not replace it.
func (d *Discovery) KeptOut(id string) bool { return d.findings.Load().keptOut[id] != "" }

package discovery

import (
	"fmt"
	"slices"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
)

// Warnings name the processes in sight that should not be there.
func (d *Discovery) Warnings() []string { return d.findings.Load().warnings }

// all lists the processes that gossip knows, this one included.
func (s survey) all() []contact {
	return slices.DeleteFunc(append([]contact{s.self}, s.others...), func(c contact) bool { return c.Process == "" })
}

func (s survey) warnings() (list []string) {
	warn := func(format string, args ...any) { list = append(list, fmt.Sprintf(format, args...)) }
	all := s.all()
	for _, c := range all {
		switch {
		case c.Process == s.self.Process: // it gives its own state as the reason why it is not ready
		case c.State == gossip.Copy:
			warn("node %s at %s has the same id as another (%s), because one data directory is a copy; it neither votes nor serves", c.Name, c.Addr, c.ID)
		case c.State == gossip.Yielded:
			warn("node %s at %s formed a second cluster and has stopped serving; its log says how to rejoin", c.Name, c.Addr)
		case c.State == gossip.Namesake:
			warn("the node at %s is kept out, because a member is named %q too; give each its own node.name", c.Addr, c.Name)
		case !c.running():
		case c.State.Withdrawn():
			warn("node %s at %s has stopped serving; its log says why", c.Name, c.Addr)
		case c.HasData() && s.self.says.LastIndex > 0 && c.Cluster != s.self.says.Cluster:
			warn("node %s at %s belongs to another cluster, and two clusters never merge", c.Name, c.Addr)
		}
		for _, other := range all {
			switch {
			case c.Addr >= other.Addr || !takesOwnPart(c) || !takesOwnPart(other):
			case c.ID == other.ID && !differ(c.Cluster, other.Cluster):
				warn("nodes %s at %s and %s at %s have the same id (%s), because one data directory is a copy; stop the one that started later",
					c.Name, c.Addr, other.Name, other.Addr, c.ID)
			case sharesName(c, other):
				warn("the nodes at %s and %s are both named %q; give each its own node.name", c.Addr, other.Addr, c.Name)
			}
		}
	}
	slices.Sort(list)
	return slices.Compact(list)
}

// takesOwnPart reports whether c runs, and has not stood aside for another node.
func takesOwnPart(c contact) bool {
	return c.running() && !c.State.Withdrawn() && c.State != gossip.Namesake
}

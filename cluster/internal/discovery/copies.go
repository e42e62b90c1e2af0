package discovery

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

// A copy of a data directory has the original's id and vote, without what the
// original has stored since. If it voted, it could elect a leader that lacks an
// acknowledged write. So a node that starts on a used directory is first vetted:
// it speaks to no cluster until it has looked for a twin, another process with its id.

// RolledBack is the withdrawal of a node whose data directory does not know of its latest start.
func RolledBack() *store.Withdrawal {
	return &store.Withdrawal{
		State:  gossip.Outdated,
		Reason: "the data directory is a copy, or was rolled back: the cluster has seen another start of this node",
	}
}

// remembered lists whom to call besides the processes in gossip, which may not be
// working: this node's last address and, once a join has been tried, the members'.
func (d *Discovery) remembered(inGossip []gossip.Peer, afterJoin bool) (contacts []contact) {
	id := d.cfg.Identity.Identity()
	candidates := []gossip.Peer{{Card: gossip.Card{ID: d.self, Addr: id.Addr}}}
	if afterJoin {
		candidates = append(candidates, id.Peers...)
	}
	for _, p := range candidates {
		listed := func(q gossip.Peer) bool { return q.ID == p.ID && q.Addr == p.Addr }
		if p.Addr != "" && !slices.ContainsFunc(inGossip, listed) {
			contacts = append(contacts, contact{Peer: gossip.Peer{Card: gossip.Card{ID: p.ID, Addr: p.Addr}}})
		}
	}
	return contacts
}

// heardEnough reports whether s would have shown a twin. A node that needs others
// for a quorum loses nothing by waiting until it has heard from one.
func (d *Discovery) heardEnough(s survey) bool {
	for _, p := range d.cfg.Table.Processes() {
		called := func(c contact) bool { return c.Process == p.Process }
		if p.ID == d.self && !called(s.self) && !slices.ContainsFunc(s.others, called) {
			return false // gossip brought it while the calls were under way
		}
	}
	members := consensus.MembersOf(d.cfg.Raft)
	if s.afterJoin && (len(members) == 0 || members.SoleVoter(d.self)) {
		return true
	}
	return slices.ContainsFunc(s.others, func(c contact) bool {
		inGossip := c.Process != ""
		return c.ID != d.self && (inGossip && c.Cluster == s.self.says.Cluster || !inGossip && c.answered)
	})
}

// finishVetting lets the node take part, once a later copy of its directory would know where to look for it.
func (d *Discovery) finishVetting(addr string) {
	if d.cfg.Identity.Identity().Addr != addr {
		if d.cfg.Identity.UpdateIdentity(func(id *store.Identity) { id.Addr = addr }) != nil {
			return // a failure is fatal by itself
		}
	}
	close(d.standing.vetted)
	d.standing.publish()
	select {
	case d.joinNow <- struct{}{}: // a join brings the others the new card sooner than gossip does
	default:
	}
}

// earlierTwin returns a withdrawal if another process has this node's id and goes before this one.
func (s survey) earlierTwin() *store.Withdrawal {
	own := s.self.says
	for _, c := range s.others {
		twin := c.ID == s.self.ID && c.answered && c.says.Boot != own.Boot && !c.says.Withdrawn
		if twin && !differ(cmp.Or(c.says.Cluster, c.Cluster), own.Cluster) && goesBefore(c.says, own) {
			return &store.Withdrawal{State: gossip.Copy, Reason: fmt.Sprintf(
				"one data directory is a copy of another: this node has the id of the node that was running at %s, so it neither votes nor serves", c.Addr)}
		}
	}
	return nil
}

// differ reports whether two nodes are each in a cluster, and not in the same one.
func differ(a, b string) bool { return a != "" && b != "" && a != b }

// goesBefore reports whether twin goes on and own withdraws. Stages only rise, and
// each process reads its own after the other's, so two never both withdraw.
func goesBefore(twin, own peer.Introduction) bool {
	switch {
	case twin.Process == "": // an older release, which takes part from its start
		return own.Stage == peer.Starting
	case twin.Stage != own.Stage:
		return twin.Stage > own.Stage
	case own.Stage != peer.Served && twin.Started != own.Started:
		return twin.Started < own.Started
	}
	return twin.Boot > own.Boot // the state machine ignores the lower boot's batches
}

// knowsLaterBoot reports whether a member has seen a start of this node that its data directory has not.
func (s survey) knowsLaterBoot() bool {
	own := s.self.says
	return slices.ContainsFunc(s.others, func(c contact) bool {
		return c.ID != s.self.ID && c.says.Cluster == own.Cluster && store.Supersedes(c.says.AskerBoot, own.Boot)
	})
}

package discovery

import (
	"fmt"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

// ageMargin exceeds the error in two nodes' estimates of consensus time, so that
// two clusters never each take the other for the older.
const ageMargin = 100 * time.Millisecond

// noteFoundingEpoch stores the epoch with which the cluster was founded, if this
// node has applied the cluster's first entry.
func (d *Discovery) noteFoundingEpoch() {
	if epoch := d.cfg.State.FoundingEpoch(); epoch != 0 && d.cfg.Identity.Identity().FoundingEpoch == 0 {
		_ = d.cfg.Identity.UpdateIdentity(func(id *store.Identity) { id.FoundingEpoch = epoch }) // a failure is fatal by itself
	}
}

// olderCluster returns a withdrawal if this node's cluster was founded by mistake:
// an older one has a leader, and a member of this node's name. Ages are compared,
// and not times, so a wrong wall clock does not make a new cluster the older.
//
// A restore or a recovery raises the epoch, so a cluster that an operator has
// made in either way never yields.
func (s survey) olderCluster(foundingEpoch int64) *store.Withdrawal {
	own := s.self.says
	restored := func(c contact) bool { return c.says.Cluster == own.Cluster && c.says.Epoch > foundingEpoch }
	if foundingEpoch == 0 || own.Epoch != foundingEpoch || own.Stage != peer.Served || slices.ContainsFunc(s.others, restored) {
		return nil
	}
	namesake := func(m peer.ListedMember) bool { return m.Name == s.self.Name }
	for _, c := range s.others {
		older := c.running() && differ(c.says.Cluster, own.Cluster) && c.says.Age > own.Age+ageMargin
		if older && c.says.Serving && slices.ContainsFunc(c.says.Members, namesake) {
			return &store.Withdrawal{State: gossip.Yielded, To: c.says.Cluster, Reason: fmt.Sprintf(
				"this node is in a second cluster, formed by cluster.expect, while an older one has a member named %q, so it has stopped serving; "+
					"what was written to the second cluster is not in the older one; to rejoin that, cluster.join must name one of its members, such as %s",
				s.self.Name, c.GossipAddr)}
		}
	}
	return nil
}

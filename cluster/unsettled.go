package cluster

import (
	"fmt"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// comingChange says what is about to change a member's part in the quorum, if
// anything. report is zero if the member did not answer.
func comingChange(name string, votes bool, recorded fsm.Member, report peer.Report) string {
	role := recorded.Role
	if !recorded.Pinned && report.Role != "" {
		role = report.Role
	}
	switch {
	case recorded.Removed:
		return fmt.Sprintf("node %s is being removed", name)
	case report.Stopping:
		return fmt.Sprintf("node %s is stopping", name)
	case role == clusterapi.RoleVoter && !votes:
		return fmt.Sprintf("node %s has no vote yet", name)
	case role == clusterapi.RoleReplica && votes:
		return fmt.Sprintf("node %s is to give up its vote", name)
	}
	return ""
}

// newcomers names the nodes in sight that the leader has yet to admit.
func (n *Node) newcomers(members consensus.Members) (changes []string) {
	for _, p := range n.table.Alive() {
		recorded, _ := n.replica.member(p.ID)
		barred := recorded.Removed || p.State == gossip.Namesake || n.discovery.KeptOut(p.ID)
		if !members.Has(p.ID) && !barred && (p.Cluster == "" || p.Cluster == n.clusterID()) {
			changes = append(changes, fmt.Sprintf("node %s has not been admitted yet", p.Name))
		}
	}
	return changes
}

package cluster

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// adviceOnReach tells an operator what to do about a node that has not been
// served for some time, judging by which members answer it. nodes is its view of
// the members, itself included. The result is empty if that view explains nothing.
func adviceOnReach(nodes []clusterapi.NodeStatus, self, leader string) string {
	var voters int
	var silent []string
	var own, led clusterapi.NodeStatus
	for _, n := range nodes {
		if n.ID == self {
			own = n
		}
		if n.ID == leader {
			led = n
		}
		if n.Role == clusterapi.RoleVoter {
			if voters++; !n.Reachable {
				silent = append(silent, n.Name)
			}
		}
	}
	const mend = "check the firewall and its node.cluster_advertise"
	switch {
	case voters == 0:
		return ""
	case led.ID != "" && !led.Reachable:
		return fmt.Sprintf("this node hears its leader %s, but cannot connect to it at %s; %s", led.Name, led.Address, mend)
	case leader != "":
		return ""
	case slices.ContainsFunc(nodes, func(n clusterapi.NodeStatus) bool { return n.Healthy }):
		return fmt.Sprintf("other nodes serve, but their leader does not reach this node at %s; %s", own.Address, mend)
	case voters-len(silent) < consensus.Quorum(voters):
		return fmt.Sprintf("only %d of %d voters answer this node; start or reconnect %s or, if their disks are gone for good, run dsm recover as the runbook says",
			voters-len(silent), voters, strings.Join(silent, ", "))
	}
	return "a quorum of voters answers this node but elects no leader; let each connect to every other's cluster port, and upgrade any that runs an older release"
}

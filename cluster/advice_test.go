package cluster

import (
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

func TestANodeThatIsNotServedSaysWhatToDo(t *testing.T) {
	for _, tc := range []struct{ others, leader, want string }{
		{"b silent, c silent", "", "only 1 of 3 voters answer this node; start or reconnect b, c or"},
		{"b silent, c silent, d replica", "", "only 1 of 3 voters"},
		{"b serving, c serving", "", "does not reach this node at a:7401"},
		{"b silent, c", "b", "cannot connect to it at b:7401"},
		{"b, c silent", "", "elects no leader"},
		{"b, c", "b", ""},
	} {
		var nodes []clusterapi.NodeStatus
		for spec := range strings.SplitSeq("a, "+tc.others, ", ") {
			id, how, _ := strings.Cut(spec, " ")
			n := clusterapi.NodeStatus{ID: id, Name: id, Address: id + ":7401", Role: clusterapi.RoleVoter, Reachable: how != "silent", Healthy: how == "serving"}
			if how == "replica" {
				n.Role = clusterapi.RoleReplica
			}
			nodes = append(nodes, n)
		}
		if got := adviceOnReach(nodes, "a", tc.leader); !strings.Contains(got, tc.want) || tc.want == "" && got != "" {
			t.Errorf("with %s and leader %q: got %q; want %q", tc.others, tc.leader, got, tc.want)
		}
	}
}

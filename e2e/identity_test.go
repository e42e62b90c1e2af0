package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestRunbookSecondCluster(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	founder := c.Nodes[0]
	joining := func(n *testcluster.Node) string { return fmt.Sprintf("cluster: {join: [%q]}", n.GossipAddress) }
	member, _ := c.Add(), c.Add()
	c.StartAll()
	waitMembers(t, c, "a:voter b:voter c:voter", 1)
	plant(founder)

	founder.Kill()
	founder.Wipe()
	founder.Move()
	founder.Configure(joining(founder)).Start().WaitReady()
	member.Stop()
	member.Start() // its cluster.join has the founder's new address
	founder.WaitLog("cluster.join must name one of its members")
	founder.Root().Must(http.StatusServiceUnavailable, http.MethodDelete, "/session/kept", "")
	testkit.Eventually(t, func() error {
		status := c.TryCLI("status", "--url", member.URL).Stdout
		if !strings.Contains(status, "Warning: node a at "+founder.ClusterAddress+" formed a second cluster") {
			return fmt.Errorf("the status is:\n%s", status)
		}
		return nil
	})

	founder.Stop()
	founder.Wipe()
	founder.Configure(joining(member)).Start().WaitReady()
	waitMembers(t, c, "a:voter b:voter c:voter", 1)
	expectPlanted(t, c.Nodes...)
}

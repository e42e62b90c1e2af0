package e2e

import (
	"net/http"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestAQuotaHoldsInFormat1(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Replicas: 1, Config: `
cluster: {max_format: 1}
realms: {default: {quota: {records: 2}}}`})
	plant(c.Nodes[0])
	for _, n := range c.Nodes {
		refusal := n.Root().Must(http.StatusTooManyRequests, http.MethodPut, "/session/third", `{}`)
		expectText(t, refusal.Text(), `"quota_exceeded"`, "holds 2 records")
		n.Root().Must(http.StatusOK, http.MethodPut, "/session/kept", `{}`)
	}
	expectExit(t, c.TryCLI("purge", "--realm", "gone", "--yes"), 3, "needs format 2")
}

package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestRunbookWaitForAReplacement(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	c.CLI("status", "--wait", "50s", "--tolerance", "1")
	expectExit(t, c.TryCLI("status", "--tolerance", "2"), 3, "can take 1 more failure, not 2")
	expectExit(t, c.TryCLI("status", "--tolerance", "-1"), 2)

	c.Nodes[2].Kill()
	c.CLI("status", "--wait", "50s", "--tolerance", "0")
	expectExit(t, c.TryCLI("status", "--wait", "300ms"), 3, "node c is unreachable")
	c.CLI("member", "remove", "c")
	expectExit(t, c.TryCLI("status", "--wait", "300ms", "--tolerance", "1"), 3, "not 1")

	// A newcomer that is in sight is waited for, even with no tolerance asked.
	fresh := c.Add().Configure("cluster: {max_format: 1}").Start()
	testkit.Eventually(t, func() error {
		if r := c.TryCLI("status", "--wait", "1ms"); r.Code != 3 || !strings.Contains(r.Stderr, "node d has not been admitted") {
			return fmt.Errorf("%+v", r)
		}
		return nil
	})
	fresh.Stop()
	fresh.Configure("cluster: {max_format: null}").Start()
	fresh.WaitLog("listening")
	var s httpapi.ClusterStatus
	testkit.NoError(t, json.Unmarshal([]byte(c.CLI("status", "--wait", "50s", "--json", "--url", fresh.URL)), &s))
	if s.FailureTolerance != 1 {
		t.Errorf("the wait ended at %+v", s)
	}
}

func TestANamesakeIsNamedAndEvictsNobody(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	first, member := c.Nodes[0], c.Nodes[2]
	id := statusOf(member).ID
	c.Add().Configure("node: {name: c}").Start()
	waitWarning(t, first, `named "c"`)

	// The leader logs this when the silence is long enough for a replacement.
	member.Stop()
	testkit.Eventually(t, func() error {
		if !strings.Contains(first.Log()+c.Nodes[1].Log(), `a member does not answer`) {
			return fmt.Errorf("nobody misses node %s", member.Name)
		}
		return nil
	})
	member.Start().WaitReady()
	c.CLI("status", "--wait", "50s", "--tolerance", "1")
	if row := statusOf(member); row.ID != id || row.Role != "voter" {
		t.Errorf("node c was %s, and is %+v", id, row)
	}
}

// waitWarning waits until the status of n has a warning with the text.
func waitWarning(t *testing.T, n *testcluster.Node, text string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if warnings := warningsAt(n.Root()); !strings.Contains(warnings, text) {
			return fmt.Errorf("no warning has %q: %s", text, warnings)
		}
		return nil
	})
}

func warningsAt(node testkit.Caller) string {
	var s httpapi.ClusterStatus
	node.Must(200, "GET", "/cluster", "").Decode(&s)
	return strings.Join(s.Warnings, "\n")
}

//go:build compat

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// The tests of this file need the git history, from which they build a release.

// firstRelease reads and writes only format 1.
const firstRelease = "549cfb2"

// firstReleaseConfig has a client without the scopes that came later, and
// snapshots often, so that each binary must read the other's.
const firstReleaseConfig = `
cluster: {snapshot_interval: 100ms, snapshot_entries: 50, trailing_entries: 20}
realms:
  default:
    clients:
      - {id: root, scopes: [session/create, session/read, session/update, session/invalidate, session/audit, dsm/monitor, dsm/admin]}`

func releasedBinary(t *testing.T) string {
	t.Helper()
	var problems strings.Builder
	build := exec.Command("../compat/release.sh", "binary", firstRelease)
	build.Stderr = &problems
	path, err := build.Output()
	if err != nil {
		t.Fatalf("build release %s: %v\n%s", firstRelease, err, &problems)
	}
	return strings.TrimSpace(string(path))
}

func formatAt(n *testcluster.Node, want int) error {
	var status struct{ Format int }
	if n.Root().Must(http.StatusOK, http.MethodGet, "/cluster", "").Decode(&status); status.Format != want {
		return fmt.Errorf("node %s says that the format is %d, want %d", n.Name, status.Format, want)
	}
	return nil
}

func TestReleasedNodesRefuseAWALAndLeaveItWhole(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Config: firstReleaseConfig, BeforeStart: func(n *testcluster.Node) {
		n.Env = []string{"DSM_NODE_LOG_STORE=wal", "DSM_CLUSTER_MAX_FORMAT=1"}
	}})
	n := c.Nodes[0]
	plant(n)
	n.Stop()
	current, env := n.Binary, n.Env
	n.Binary, n.Env = releasedBinary(t), nil
	for _, want := range []string{"has format 2, which is newer", "is damaged"} {
		if code := n.Start().Wait(); code != 1 {
			t.Errorf("the released binary exited with %d", code)
		}
		expectText(t, n.Log(), want)
		testkit.NoError(t, os.Remove(filepath.Join(n.DataDir, "FORMAT")))
	}
	n.Binary, n.Env = current, env
	n.Start().WaitReady()
	testkit.NoError(t, formatAt(n, 1))
	expectPlanted(t, n)
}

func TestReleasedNodesUpgradeUnderLoadWithARollBackHalfWay(t *testing.T) {
	t.Parallel()
	released, current := releasedBinary(t), testcluster.Binary(t, "")
	c := testcluster.StartProcesses(t, testcluster.Options{Binary: released, Config: firstReleaseConfig})
	plant(c.Nodes[0])
	traffic := startClientTraffic(t, c)
	move := func(n *testcluster.Node, binary string) {
		t.Helper()
		n.RestartOn(binary)
		c.WaitHealthy()
		traffic.flow()
		expectPlanted(t, c.Nodes...)
	}
	lead := func(n *testcluster.Node) {
		t.Helper()
		c.CLI("leader", "transfer", n.Name)
		traffic.flow()
	}
	a, b, last := c.Nodes[0], c.Nodes[1], c.Nodes[2]

	move(a, current)
	lead(a)
	move(b, current)
	testkit.NoError(t, formatAt(b, 1))
	move(a, released)
	lead(a)
	move(a, current)
	lead(b)
	testkit.NoError(t, formatAt(b, 1))
	move(last, current)
	for _, n := range c.Nodes {
		testkit.Eventually(t, func() error { return formatAt(n, 2) })
	}
	traffic.flow()
	traffic.stop()

	a.Stop()
	a.Binary = released
	if code := a.Start().Wait(); code != 1 {
		t.Errorf("the released binary exited with %d on a directory of format 2", code)
	}
	expectText(t, a.Log(), "has format 2, which is newer")
	a.RestartOn(current)
	expectPlanted(t, c.Nodes...)

	newcomer := c.Add()
	newcomer.Binary = released
	newcomer.Start()
	testkit.Eventually(t, func() error {
		if status := b.Root().Must(http.StatusOK, http.MethodGet, "/cluster", "").Text(); !strings.Contains(status, "node d is not admitted") {
			return fmt.Errorf("status does not name the old node: %s", status)
		}
		return nil
	})
}

func TestReleasedBinaryTakesBackAClusterThatMaxFormatKept(t *testing.T) {
	t.Parallel()
	released := releasedBinary(t)
	c := testcluster.StartProcesses(t, testcluster.Options{
		Config:      firstReleaseConfig,
		BeforeStart: func(n *testcluster.Node) { n.Configure("cluster: {max_format: 1}") },
	})
	plant(c.Nodes[0])
	traffic := startClientTraffic(t, c)
	backup := filepath.Join(t.TempDir(), "backup.dsm")
	c.CLI("backup", backup)
	for _, n := range c.Nodes {
		testkit.NoError(t, formatAt(n, 1))
		n.Configure("cluster: {max_format: null}").RestartOn(released)
		c.WaitHealthy()
		traffic.flow()
	}
	traffic.stop()
	expectPlanted(t, c.Nodes...)

	restored := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Binary: released, Config: firstReleaseConfig})
	restored.CLI("restore", backup)
	expectPlanted(t, restored.Nodes...)
}

func TestOfflineToolsOnAReleasedCluster(t *testing.T) {
	t.Parallel()
	released := releasedBinary(t)
	c := testcluster.StartProcesses(t, testcluster.Options{Binary: released, Config: firstReleaseConfig, Voters: 3, Replicas: 1})
	chosen, other, file := c.Nodes[2], c.Nodes[3], filepath.Join(t.TempDir(), "offline.dsm")
	plantDoomed(chosen)
	expectState(t, "doomed", "active", chosen)
	c.Nodes[0].Kill()
	c.Nodes[1].Kill()
	waitWithoutReadLease(t, chosen, other)
	chosen.Root().Must(http.StatusAccepted, http.MethodDelete, "/session/doomed", "")
	expectText(t, c.TryCLI("status").Stdout, "unknown")
	expectExit(t, testcluster.Run(t, nil, "", "inspect", "--config", chosen.ConfigFile), 1, "running node")
	chosen.Kill()

	expectUnchanged := watchDirectory(t, chosen.DataDir)
	if found := inspect(t, "--config", chosen.ConfigFile); found.Format != 1 || found.LastIndex == 0 || len(found.Journal) != 1 {
		t.Errorf("inspect gives %+v", found)
	}
	expectExit(t, testcluster.Run(t, nil, "", "backup", "--offline", "--config", chosen.ConfigFile, file), 0)
	expectExit(t, testcluster.Run(t, nil, "", "recover", "--yes", "--config", chosen.ConfigFile), 1, "node d runs a release that does not say")
	expectUnchanged()

	restored := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Binary: released, Config: firstReleaseConfig})
	restored.CLI("restore", file)
	expectState(t, "doomed", "revoked", restored.Nodes...)
	expectState(t, "kept", "active", restored.Nodes...)
}

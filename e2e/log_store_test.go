package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const frequentSnapshots = "cluster: {snapshot_interval: 50ms, snapshot_entries: 8, trailing_entries: 2}"

func expectWAL(t *testing.T, n *testcluster.Node, want bool) {
	t.Helper()
	if segments, _ := filepath.Glob(filepath.Join(n.DataDir, "wal", "*.wal")); (len(segments) > 0) != want {
		t.Fatalf("node %s has the segments %q", n.Name, segments)
	}
}

func TestRunbookChangeTheLogStore(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Config: frequentSnapshots, BeforeStart: func(n *testcluster.Node) {
		if n.Name == "a" {
			n.Configure("node: {log_store: wal}")
		}
	}})
	plant(c.Nodes[0])
	for i, to := range []string{"bolt", "wal"} {
		n := c.Nodes[i]
		n.Stop()
		n.Configure("node: {log_store: " + to + "}").Start().WaitLog("keeps the log that it has")
		expectWAL(t, n, to != "wal")
		n.Stop()
		expectExit(t, testcluster.Run(t, nil, "", "rejoin", "--config", n.ConfigFile, "--yes"), 0)
		n.Start()
		c.CLI("status", "--wait", "50s", "--tolerance", "1")
		expectWAL(t, n, to == "wal")
		expectPlanted(t, c.Nodes...)
	}

	// A restore makes every node install a snapshot, and leaves a gap in every log.
	backup := filepath.Join(t.TempDir(), "backup.dsm")
	c.CLI("backup", backup)
	restored := testcluster.StartProcesses(t, testcluster.Options{Config: "node: {log_store: wal}"})
	restored.CLI("restore", backup)
	restored.Nodes[0].Root().Await(http.StatusGone, http.MethodGet, "/session/ended", "")
	restored.WaitHealthy()
	expectPlanted(t, restored.Nodes...)
}

func TestOfflineToolsOnAWAL(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Config: "node: {log_store: wal}\n" + frequentSnapshots})
	n, backup := c.Nodes[0], filepath.Join(t.TempDir(), "offline.dsm")
	testkit.Eventually(t, func() error {
		if metricValue(t, n, "dsm_raft_snapshots_total") == 0 {
			return fmt.Errorf("node %s has no snapshot", n.Name)
		}
		return nil
	})
	plant(n)
	n.Kill()
	offline := func(args ...string) testcluster.Result {
		return testcluster.Run(t, nil, "", append(args, "--config", n.ConfigFile)...)
	}

	expectUnchanged := watchDirectory(t, n.DataDir)
	expectExit(t, offline("backup", "--offline", backup), 0)
	for _, found := range []inspection{inspect(t, "--config", n.ConfigFile), inspect(t, backup)} {
		if found.Active != 1 || found.Revoked != 1 {
			t.Errorf("inspect gives %+v", found)
		}
	}
	expectUnchanged()

	expectExit(t, offline("recover", "--yes"), 0)
	n.Start().WaitReady()
	expectPlanted(t, n)
	expectWAL(t, n, true)

	n.Kill()
	testkit.NoError(t, os.RemoveAll(filepath.Join(n.DataDir, "wal")))
	expectExit(t, offline("inspect"), 1, "is damaged", ".wal")
	if code := n.Start().Wait(); code != 1 || !strings.Contains(n.Log(), "is damaged") {
		t.Errorf("without its segments the node exited with %d", code)
	}
}

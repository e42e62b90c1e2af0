package compat

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestWhatAReleaseStoredOpens(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) { wantNoBreaks(t, storedBreaks(t, r, today(t))) })
}

// storedBreaks has the release fill a cluster's snapshots, logs and journal, and
// take a backup. Today's binary then takes over the data directories, and
// restores the backup into a new cluster.
func storedBreaks(t *testing.T, r release, now tree) (breaks []string) {
	binary, cookies := now.binary(t), cookieProgram(t, now)
	c := testcluster.StartProcesses(t, testcluster.Options{
		Binary: r.binary(t), Config: r.clusterConfig(t),
		BeforeStart: func(n *testcluster.Node) {
			n.Configure("cluster: {snapshot_interval: 50ms, snapshot_entries: 4, trailing_entries: 1}")
		},
	})
	old := application{t: t, node: c.Nodes[0], token: c.Token(testcluster.RootClient), cookies: cookieProgram(t, r.tree)}

	items := old.store("snapshot")
	freezeSnapshots(t, c)
	items = append(items, old.store("log")...)
	backup := old.api().Must(http.StatusOK, http.MethodGet, "/admin/backup", "").Text()
	afterBackup := old.storeFeedCursor()
	journalled := old.storeInJournal(c)

	check := func(where string, c *testcluster.Cluster, items []item) {
		c.ForgetTokens()
		for _, it := range items {
			// A new API token, so that a fault in the old one hides no other.
			if err := it.check(application{t: t, node: c.Nodes[0], token: c.Token(testcluster.RootClient), cookies: cookies}); err != nil {
				breaks = append(breaks, fmt.Sprintf("%s: %s: %v", where, it.name, err))
			}
		}
	}

	// The journal's node starts alone, so that only its own disk can tell it of the revocation.
	for _, n := range c.Nodes {
		n.Binary = binary
	}
	c.Nodes[0].Start()
	testkit.Eventually(t, func() error { return c.Nodes[0].As("").Expect(http.StatusOK, http.MethodGet, "/healthz", "") })
	c.ForgetTokens()
	journalErr := c.Nodes[0].Root().Expect(http.StatusGone, http.MethodGet, "/session/"+journalledID, "")
	c.StartAll()
	if journalErr != nil {
		breaks = append(breaks, fmt.Sprintf("data directory: journal: %v", journalErr))
	} else {
		afterBackup = append(afterBackup, journalled)
	}
	check("data directory", c, slices.Concat(items, afterBackup))

	restored := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Binary: binary, Config: r.clusterConfig(t)})
	restored.Nodes[0].Root().Must(http.StatusOK, http.MethodPost, "/admin/restore", backup)
	restored.WaitHealthy()
	check("backup", restored, items)
	return breaks
}

// freezeSnapshots waits until every node's snapshot has all that was written so
// far, and restarts the nodes to take no more. What follows is only in their logs.
func freezeSnapshots(t *testing.T, c *testcluster.Cluster) {
	var status struct{ Nodes []struct{ Applied uint64 } }
	c.Nodes[0].Root().Must(http.StatusOK, http.MethodGet, "/cluster", "").Decode(&status)
	var written uint64
	for _, n := range status.Nodes {
		written = max(written, n.Applied)
	}
	for _, n := range c.Nodes {
		testkit.Eventually(t, func() error {
			snapshots, err := os.ReadDir(filepath.Join(n.DataDir, "snapshots"))
			for _, snapshot := range snapshots {
				var term, index uint64
				_, _ = fmt.Sscanf(snapshot.Name(), "%d-%d", &term, &index) // any other name leaves index at zero
				if index > written && filepath.Ext(snapshot.Name()) == "" {
					return nil
				}
			}
			return fmt.Errorf("node %s has no snapshot past entry %d: %v (%w)", n.Name, written, snapshots, err)
		})
	}
	for _, n := range c.Nodes {
		n.Kill()
		n.Configure("cluster: {snapshot_interval: 1h, snapshot_entries: 1000000}")
	}
	c.StartAll()
}

// cookieProgram builds testdata/cookie.go with a tree's package client.
func cookieProgram(t *testing.T, tr tree) string {
	return tr.edited(t, tr.name, edit{file: "examples/cookie/main.go", new: readFile(t, "testdata/cookie.go")}).
		build(t, "./examples/cookie", "cookie")
}

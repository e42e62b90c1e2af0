package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// inspection is the output of `dsm inspect --json`.
type inspection struct {
	Name            string
	ClusterID       string `json:"cluster_id"`
	Format          int
	LastTerm        uint64 `json:"last_term"`
	LastIndex       uint64 `json:"last_index"`
	Active, Revoked int
	Journal         []struct{ Realm, ID, By, Reason string }
}

func inspect(t *testing.T, args ...string) (found inspection) {
	t.Helper()
	r := testcluster.Run(t, nil, "", append([]string{"inspect", "--json"}, args...)...)
	expectExit(t, r, 0)
	testkit.NoError(t, json.Unmarshal([]byte(r.Stdout), &found))
	return found
}

// watchDirectory returns a check that no name, time or byte under dir has changed.
func watchDirectory(t *testing.T, dir string) (expectUnchanged func()) {
	read := func() map[string]string {
		files := make(map[string]string)
		testkit.NoError(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
			var content []byte
			if err == nil && !info.IsDir() {
				content, err = os.ReadFile(path)
			}
			if err == nil {
				files[path] = fmt.Sprintf("%v %v %x", info.Mode(), info.ModTime(), sha256.Sum256(content))
			}
			return err
		}))
		return files
	}
	before := read()
	return func() {
		t.Helper()
		if after := read(); !maps.Equal(before, after) {
			t.Errorf("the directory changed from\n%v\nto\n%v", before, after)
		}
	}
}

// statusOf is a node's row in its own status.
func statusOf(n *testcluster.Node) (own httpapi.NodeStatus) {
	var s httpapi.ClusterStatus
	n.Root().Must(http.StatusOK, http.MethodGet, "/cluster", "").Decode(&s)
	for _, row := range s.Nodes {
		if row.Name == n.Name {
			own = row
		}
	}
	return own
}

func TestRunbookRecoverFromTheSurvivorThatHasMost(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 5})
	behind, ahead := c.Nodes[3], c.Nodes[4]
	behind.Root().Must(http.StatusCreated, http.MethodPut, "/session/journalled", "{}")
	plantDoomed(behind)
	expectState(t, "doomed", "active", behind)
	behind.Stop()
	ahead.Root().Must(http.StatusOK, http.MethodDelete, "/session/doomed", "")
	expectState(t, "doomed", "revoked", ahead)
	for _, n := range c.Running() {
		n.Kill()
	}
	recoverNode := func(n *testcluster.Node, flags ...string) testcluster.Result {
		return testcluster.Run(t, nil, "", append([]string{"recover", "--config", n.ConfigFile}, flags...)...)
	}

	// After a restart it has applied nothing, and it is not where the other remembers it.
	stored := inspect(t, "--config", ahead.ConfigFile)
	ahead.Move()
	waitWithoutReadLease(t, ahead.Start())
	if row := statusOf(ahead); row.LastIndex != stored.LastIndex || row.LastTerm != stored.LastTerm || row.Applied >= row.LastIndex {
		t.Errorf("status gives %+v, and inspect %+v", row, stored)
	}
	expectText(t, c.TryCLI("status").Stdout, "LAST TERM", "LAST INDEX", fmt.Sprint(stored.LastIndex))
	behind.WriteConfig()
	expectUnchanged := watchDirectory(t, behind.DataDir)
	expectExit(t, recoverNode(behind, "--yes"), 1, "node e has more", fmt.Sprintf("last term %d, last index %d", stored.LastTerm, stored.LastIndex))
	expectExit(t, recoverNode(behind, "--force"), 1, "--force overrides", "not confirmed")
	expectUnchanged()

	ahead.Stop()
	waitWithoutReadLease(t, behind.Start())
	behind.Root().Must(http.StatusAccepted, http.MethodDelete, "/session/journalled", "")
	r := recoverNode(ahead, "--yes", "--json")
	expectExit(t, r, 0, "Node d has last term", "1 revocation in its journal, which is copied", "Node a does not answer")
	var done struct{ Copy string }
	testkit.NoError(t, json.Unmarshal([]byte(r.Stdout), &done))
	if kept := inspect(t, "--config", ahead.ConfigFile, "--data-dir", done.Copy); kept.ClusterID != stored.ClusterID || kept.LastIndex != stored.LastIndex {
		t.Errorf("the copy is %+v, and the directory was %+v", kept, stored)
	}
	behind.Stop()
	ahead.Start().WaitReady()
	expectState(t, "journalled", "revoked", ahead)
	expectExit(t, recoverNode(behind, "--yes"), 1, "node e has been recovered already")

	behind.Wipe()
	behind.Start()
	c.Nodes[0].Wipe()
	c.Nodes[0].Start()
	c.CLI("status", "--wait", "50s", "--tolerance", "1")
	expectState(t, "doomed", "revoked", c.Running()...)
	expectState(t, "kept", "active", c.Running()...)
}

func TestRunbookBackUpWithoutAQuorum(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Config: "cluster: {snapshot_interval: 50ms, snapshot_entries: 8, trailing_entries: 2}"})
	survivor, file := c.Nodes[2], filepath.Join(t.TempDir(), "offline.dsm")
	plantDoomed(survivor)
	testkit.Eventually(t, func() error {
		if metricValue(t, survivor, "dsm_raft_snapshots_total") == 0 {
			return fmt.Errorf("node %s has no snapshot", survivor.Name)
		}
		return nil
	})
	survivor.Root().Must(http.StatusCreated, http.MethodPut, "/session/logged", "{}")
	survivor.Root().Must(http.StatusOK, http.MethodDelete, "/session/logged", "")
	expectState(t, "logged", "revoked", survivor)
	clusterID := clusterStatus(t, c).ClusterID
	for _, n := range c.Others(survivor) {
		n.Kill()
	}
	waitWithoutReadLease(t, survivor)
	survivor.Root().Must(http.StatusAccepted, http.MethodDelete, "/session/doomed?by=help+desk&reason=stolen", "")

	// A dead node, before or after it, does not hide what the survivor has to say.
	env := append(c.CLIEnv(), "DSM_URL="+strings.Join([]string{c.Nodes[0].URL, survivor.URL, c.Nodes[1].URL}, ","))
	r := testcluster.Run(t, env, "", "status")
	expectExit(t, r, 3, "no quorum")
	expectText(t, r.Stdout, "at least 1 revocation")
	for _, args := range [][]string{{"backup", file}, {"session", "get", "kept"}} {
		if r := testcluster.Run(t, env, "", args...); r.Code != 3 || strings.Contains(r.Stderr, "refused") {
			t.Errorf("dsm %s: %+v", args, r)
		}
	}

	offline := func(args ...string) testcluster.Result {
		return testcluster.Run(t, nil, "", append(args, "--config", survivor.ConfigFile)...)
	}
	expectExit(t, offline("inspect"), 1, "running node")
	expectExit(t, offline("backup", "--offline", file), 1, "running node")
	survivor.Kill()

	expectUnchanged := watchDirectory(t, survivor.DataDir)
	found := inspect(t, "--config", survivor.ConfigFile)
	if found.Name != "c" || found.ClusterID != clusterID || found.Format < 2 || found.LastTerm == 0 || fmt.Sprint(found.Journal) != "[{default doomed help desk stolen}]" {
		t.Errorf("inspect gives %+v", found)
	}
	expectText(t, offline("inspect").Stdout, "Last index", "session doomed", "stolen")
	expectExit(t, offline("backup", "--offline", filepath.Join(survivor.DataDir, "raft.db")), 2, "inside the data directory")
	expectExit(t, offline("backup", "--offline", file), 0, "1 revocation in its journal")
	expectUnchanged()

	if backup := inspect(t, file); backup.Active != 1 || backup.Revoked != 2 {
		t.Errorf("the backup holds %+v", backup)
	}
	whole, err := os.ReadFile(file)
	testkit.NoError(t, err)
	expectExit(t, testcluster.Run(t, nil, string(whole[:len(whole)-1]), "inspect", "-"), 1, "not a usable backup")

	restored := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	restored.CLI("restore", file)
	expectState(t, "kept", "active", restored.Nodes...)
	expectState(t, "logged", "revoked", restored.Nodes...)
	expectText(t, restored.TryCLI("session", "get", "doomed", "--json").Stdout, `"state":"revoked"`, `"revoked_by":"help desk"`)

	// The journal of a damaged directory can still be listed.
	testkit.NoError(t, os.Truncate(filepath.Join(survivor.DataDir, "raft.db"), 100))
	r = offline("inspect")
	expectExit(t, r, 1, "damaged")
	expectText(t, r.Stdout, "session doomed")
}

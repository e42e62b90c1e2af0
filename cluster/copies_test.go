package cluster

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// copyOfData copies n's data directory as a disk snapshot would, even while n writes to it.
func (n *testNode) copyOfData(t *testing.T) (dir string) {
	t.Helper()
	eventually(t, "a copy falls between two writes", func() error {
		dir = t.TempDir()
		testkit.NoError(t, os.CopyFS(dir, os.DirFS(n.cfg.DataDir)))
		original, _ := os.ReadFile(filepath.Join(n.cfg.DataDir, "raft.db"))
		copied, err := os.ReadFile(filepath.Join(dir, "raft.db"))
		return check(err == nil && bytes.Equal(original, copied), "the log has changed")
	})
	return dir
}

// awaitLoggedWarning waits for text in both n's status and its log.
func (n *testNode) awaitLoggedWarning(t *testing.T, text string) {
	t.Helper()
	eventually(t, "node "+n.cfg.Name+" warns: "+text, func() error {
		warnings := n.Status(t.Context()).Warnings
		warned := slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, text) })
		return check(warned && strings.Contains(n.logs.String(), text), "its warnings are %q", warnings)
	})
}

func (n *testNode) wantNoFault(t *testing.T) {
	t.Helper()
	if err := n.departure.fault(); err != nil {
		t.Fatalf("node %s has stopped serving: %v", n.cfg.Name, err)
	}
}

func (n *testNode) wantRefusals(t *testing.T, id string) {
	t.Helper()
	_, _, err := n.Check(t.Context(), key(id), 0)
	wantError(t, err, clusterapi.ErrUnavailable)
	eventually(t, "it journals nothing", func() error {
		return check(n.departure.journalGone.Load(), "its journal is still open")
	})
	_, err = n.Revoke(t.Context(), revoke(id))
	wantError(t, err, clusterapi.ErrUnavailable)
}

func TestACopyNeverElectsALeaderThatLacksARevocation(t *testing.T) {
	c := startCluster(t, 3)
	leader, followers := c.roles()
	behind, original := followers[0], followers[1]
	leader.must(t, fsm.Created, put("s"))
	original.wantState(t, "s", fsm.Active)
	dir := original.copyOfData(t)
	twin := c.add(func(cfg *Config) { cfg.Name, cfg.DataDir = "twin", dir })
	twin.awaitObstacle(t, "is a copy")
	twin.wantRefusals(t, "s")
	for _, n := range c.nodes[:3] {
		n.awaitLoggedWarning(t, "has the same id")
	}
	c.awaitRoles(leader, "a:voter b:voter c:voter")

	behind.stop()
	leader.must(t, fsm.OK, revoke("s"))
	original.wantNoFault(t)
	leader.crash()
	original.crash()
	twin.stop()
	c.start(twin) // with no original in sight, only its disk says that it is a copy
	c.start(behind)
	twin.awaitObstacle(t, "is a copy")
	if _, err := behind.reports.ask(t.Context(), twin.self); err == nil {
		t.Fatal("the copy answers in the original's place")
	}
	c.start(original)
	c.awaitReady(behind, original)
	behind.wantState(t, "s", fsm.Revoked)
}

func TestACopyOfASoleVoterFindsItsOriginalWithoutGossip(t *testing.T) {
	c := startCluster(t, 1, alone)
	original := c.nodes[0]
	dir := original.copyOfData(t)
	twin := c.add(func(cfg *Config) { cfg.Name, cfg.DataDir = "a", dir })
	twin.awaitObstacle(t, "is a copy")
	if twin.batcher.batches.Load() > 0 {
		t.Fatal("the copy has sent a batch")
	}
	original.must(t, fsm.Created, put("s"))

	twin.stop()
	testkit.NoError(t, Recover(twin.cfg))
	twin.cfg.Join = []string{original.gossipAddr()}
	c.start(twin)
	c.awaitReady(twin) // as a cluster of its own
	original.awaitLoggedWarning(t, "belongs to another cluster")
	original.wantState(t, "s", fsm.Active)
}

func TestADirectoryMayMoveAndTheLaterOfTwoStandsAside(t *testing.T) {
	c := startCluster(t, 3)
	leader, followers := c.roles()
	first := followers[0]
	first.crash()
	dir := first.copyOfData(t)
	first.link.cut(true)
	moved := c.add(func(cfg *Config) { cfg.Name, cfg.DataDir = first.cfg.Name, dir })
	c.awaitRoles(leader, "a:voter b:voter c:voter")

	first.link.cut(false)
	c.start(first)
	first.awaitObstacle(t, "is a copy")
	leader.awaitLoggedWarning(t, "has the same id")
	moved.must(t, fsm.Created, put("s"))
	moved.wantNoFault(t)
}

func TestARolledBackDirectoryNeverTakesPart(t *testing.T) {
	c := startCluster(t, 3)
	_, followers := c.roles()
	n := followers[0]
	n.stop()
	old := n.copyOfData(t)
	c.start(n)
	c.awaitReady(n)
	n.must(t, fsm.Created, put("s"))
	for _, other := range c.nodes {
		other.wantState(t, "s", fsm.Active)
	}
	n.stop()
	n.cfg.DataDir = old
	for range 3 { // a supervisor's restarts take its count of starts past the cluster's
		c.start(n)
		n.wantFailure(t, "was rolled back")
		if n.leadership.changes.Load() > 0 {
			t.Fatal("it has followed a leader")
		}
		n.stop()
	}
}

// Its first survey waits for its last address, and outlasts the join that finds the replica.
func TestARolledBackSoleVoterAsksItsReplicasBeforeItLeads(t *testing.T) {
	c, n, replicas := startWithReplicas(t, 1)
	n.stop()
	old := n.copyOfData(t)
	c.start(n)
	c.awaitReady(n)
	n.must(t, fsm.Created, put("s"))
	replicas[0].wantState(t, "s", fsm.Active)
	n.stop()
	n.link.point(replicas[0].network.Addr().String())
	n.link.silenced.Store(true)

	rolledBack := c.add(func(cfg *Config) { cfg.Name, cfg.DataDir = "a", old })
	rolledBack.wantFailure(t, "was rolled back")
	if rolledBack.batcher.batches.Load() > 0 {
		t.Fatal("it has sent a batch")
	}
}

func TestANamesakeNeverEvictsANodeThatRanBesideIt(t *testing.T) {
	c := startCluster(t, 3)
	original, others := c.roles()
	id := original.self
	namesake := c.add(func(cfg *Config) { cfg.Name = original.cfg.Name })
	namesake.awaitObstacle(t, "dsm member remove "+id)
	others[0].awaitLoggedWarning(t, "give each its own node.name")

	original.stop()
	namesake.stop()
	for _, n := range others { // so that only the namesake's disk remembers
		n.stop()
	}
	for _, n := range append(others, namesake) {
		c.start(n)
	}
	leader, _ := c.roles()
	eventually(t, "the leader has missed the original", func() error {
		return check(strings.Contains(leader.logs.String(), "a member does not answer"), "it has not")
	})
	c.start(original)
	c.awaitReady(original)
	if member, _ := leader.replica.member(id); member.Removed {
		t.Fatal("the original was evicted")
	}

	wantError(t, leader.RemoveMember(t.Context(), id), nil)
	c.awaitReady(namesake)
}

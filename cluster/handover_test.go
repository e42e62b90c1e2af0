package cluster

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/cluster/internal/discovery"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/cluster/internal/transport"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// journalOffline leaves a revocation in a stopped node's journal, as a 202 before a crash does.
func (n *testNode) journalOffline(t *testing.T, id string) {
	t.Helper()
	n.editDir(t, func(dir *store.Dir) { testkit.NoError(t, dir.Journal.Add(store.NewPending(revoke(id), 1))) })
}

func (n *testNode) awaitRevoked(t *testing.T, id string) {
	t.Helper()
	eventually(t, id+" is revoked in the state of node "+n.cfg.Name, func() error {
		state := n.State().Period(key(id)).State
		return check(state == fsm.Revoked, "it is %v", state)
	})
}

func TestARemovedNodeGoesOnlyOnceAMemberHasItsJournal(t *testing.T) {
	c, leader, followers := startWithReplicas(t, 1)
	n := followers[0]
	leader.must(t, fsm.Created, put("s"))
	n.stop()
	n.journalOffline(t, "s")
	wantError(t, leader.RemoveMember(t.Context(), "b"), nil)

	leader.dir.Journal.Seal() // what is sent to it arrives, and is not stored
	c.start(n)
	n.awaitObstacle(t, "was removed from the cluster; keep its data directory")
	if n.handOver.toAnyMember(t.Context(), "") || len(n.Failed()) > 0 {
		t.Fatal("it counts a journal as handed over that no member has stored")
	}
	leader.stop()
	c.start(leader)
	n.wantFailure(t, "empty data directory")
	if left := n.journal.len(); left > 0 {
		t.Fatalf("it advises emptying a directory with %d revocations", left)
	}
	leader.awaitRevoked(t, "s")
}

func TestEveryFaultButTheDisksPassesTheJournalOn(t *testing.T) {
	c := startCluster(t, 1)
	leader := c.nodes[0]
	for _, tc := range []struct {
		fault  error
		advice string
	}{
		{discovery.RolledBack(), "empty data directory"},
		{transport.ErrRestoreCutShort, "empty data directory"},
		{errors.New("a fault that a restart mends"), "keep its data directory"},
	} {
		n := c.add(func(cfg *Config) { cfg.Role = "replica" })
		id := n.cfg.Name
		c.awaitReady(n)
		leader.must(t, fsm.Created, put(id))
		// Added behind the journal's back, the entry is neither committed nor spread.
		testkit.NoError(t, n.dir.Journal.Add(store.NewPending(revoke(id), 1)))
		n.fail(tc.fault)
		n.wantFailure(t, tc.advice)
		n.crash()
		leader.awaitRevoked(t, id)
	}
}

func TestANewDirectoryTakesOverTheJournalOfADamagedOne(t *testing.T) {
	c, leader, followers := startWithReplicas(t, 1)
	n := followers[0]
	leader.must(t, fsm.Created, put("s"))
	n.stop()
	n.journalOffline(t, "s")
	testkit.NoError(t, os.Remove(filepath.Join(n.cfg.DataDir, "raft.db")))
	if _, err := Start(n.cfg); err == nil || !strings.Contains(err.Error(), "a copy of journal.db") {
		t.Fatalf("starting on a damaged directory gave %v", err)
	}
	damaged := n.cfg.DataDir
	n.cfg.DataDir = t.TempDir()
	testkit.NoError(t, os.Rename(filepath.Join(damaged, "journal.db"), filepath.Join(n.cfg.DataDir, "journal.db")))
	c.start(n)
	leader.awaitRevoked(t, "s")
}

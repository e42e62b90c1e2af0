package cluster

import (
	"bytes"
	"errors"
	"testing"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func alone(cfg *Config) { cfg.Join = []string{} }

func TestAWipedFounderYieldsToTheClusterThatItFounded(t *testing.T) {
	c := startCluster(t, 1)
	founder := c.nodes[0]
	b, _ := c.add(), c.add()
	c.awaitRoles(b, "a:voter b:voter c:voter")
	b.must(t, fsm.Created, put("s"))
	founder.stop()
	founder.cfg.DataDir, founder.cfg.Join = t.TempDir(), []string{}
	c.start(founder)
	c.awaitReady(founder)
	for range 2 { // a restart changes nothing
		// The others look for it at its old address, which the rig does not keep.
		testkit.NoError(t, errors.Join(b.gossip.Join(t.Context(), []string{founder.gossipAddr()})...))
		founder.awaitObstacle(t, "cluster.join must name one of its members")
		founder.wantRefusals(t, "s")
		founder.awaitLoggedWarning(t, "belongs to another cluster")
		b.awaitLoggedWarning(t, "formed a second cluster")
		founder.stop()
		c.start(founder)
	}
	b.wantState(t, "s", fsm.Active)

	founder.stop()
	founder.cfg.DataDir, founder.cfg.Join = t.TempDir(), []string{b.gossipAddr()}
	c.start(founder)
	c.awaitRoles(b, "a:voter b:voter c:voter")
	founder.wantState(t, "s", fsm.Active)
}

func TestARestoredClusterNeverYields(t *testing.T) {
	c := startCluster(t, 1, alone)
	older := c.nodes[0]
	older.must(t, fsm.Created, put("s"))
	var backup bytes.Buffer
	testkit.NoError(t, older.Backup(t.Context(), &backup))
	eventually(t, "the first cluster is clearly the older", func() error {
		_, age := history{older.replica}.Epoch()
		return check(age > 2*probeInterval, "its age is %v", age)
	})
	restored := c.add(func(cfg *Config) { cfg.Name = "a" })
	c.awaitReady(restored)
	_, err := restored.Restore(t.Context(), &backup, nil)
	testkit.NoError(t, err)
	c.awaitReady(restored)

	testkit.NoError(t, errors.Join(restored.gossip.Join(t.Context(), []string{older.gossipAddr()})...))
	for _, n := range c.nodes {
		n.awaitLoggedWarning(t, "belongs to another cluster")
	}
	for _, n := range c.nodes {
		n.wantState(t, "s", fsm.Active)
		n.wantNoFault(t)
	}
}

func TestFoundingStartsOverWhenTheProposerLosesItsDisk(t *testing.T) {
	c := newCluster(t, func(cfg *Config) { cfg.Expect = 3 })
	lost := peer.Pledge{Cluster: store.NewID()}
	for range 2 {
		n := c.add()
		if !n.discovery.Pledge("the proposer", lost) {
			t.Fatal("an empty node refused a cluster id")
		}
		testkit.NoError(t, n.dir.Stable.SetUint64([]byte("CurrentTerm"), 2)) // it was asked for its vote
	}
	c.add()
	c.awaitRoles(c.nodes[0], "a:voter b:voter c:voter")
}

func TestFoundingStartsOverWhenAnotherFounderLosesItsDisk(t *testing.T) {
	c := newCluster(t, func(cfg *Config) { cfg.Expect = 2 })
	proposer := c.add()
	testkit.NoError(t, proposer.dir.UpdateIdentity(func(id *store.Identity) {
		id.Cluster, id.Founders = store.NewID(), []string{id.Node, store.NewID()}
	}))
	proposer.stop()
	c.start(proposer)
	c.add()
	c.awaitRoles(proposer, "a:voter b:voter")
}

func TestEmptyReplacementsJoinTheRecoveredCluster(t *testing.T) {
	c := startCluster(t, 3, func(cfg *Config) { cfg.Expect = 2 })
	survivor, lost := c.nodes[0], c.nodes[1:]
	c.awaitRoles(survivor, "a:voter b:voter c:voter")
	survivor.must(t, fsm.Created, put("s"))
	for _, n := range lost {
		n.crash()
	}
	for _, n := range lost {
		n.cfg.DataDir = t.TempDir()
		c.start(n)
	}
	for _, n := range lost {
		n.awaitObstacle(t, "run `dsm recover` on a survivor")
	}
	status := lost[0].Status(t.Context())
	if first := status.Nodes[0]; first.ID != survivor.self || first.Applied == 0 || status.ClusterID != "" {
		t.Fatalf("the status of an empty node is %+v", status)
	}

	// They are enough for cluster.expect, and the second one's address to join answers.
	lost[1].cfg.Join = []string{lost[0].gossipAddr()}
	lost[1].stop()
	c.start(lost[1])
	lost[1].awaitObstacle(t, "run `dsm recover` on a survivor")
	survivor.stop()
	lost[1].awaitObstacle(t, "node a had a cluster's data and is gone")
	testkit.NoError(t, Recover(survivor.cfg))
	c.start(survivor)
	c.awaitRoles(survivor, "a:voter b:voter c:voter")
	lost[0].wantState(t, "s", fsm.Active)
}

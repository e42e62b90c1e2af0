package cluster

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/secret"
)

func (n *testNode) awaitObstacle(t *testing.T, text string) {
	t.Helper()
	eventually(t, "node "+n.cfg.Name+" says "+text, func() error {
		err := n.Ready()
		return check(err != nil && strings.Contains(err.Error(), text), "it says %v", err)
	})
}

func TestSilenceMeansWait(t *testing.T) {
	c := newCluster(t, func(*Config) {})
	silent := newLink(t).Addr().String()
	n := c.add(func(cfg *Config) { cfg.Join = []string{silent} })
	n.awaitObstacle(t, "cannot join "+silent)
	if id := n.dir.Identity().Cluster; id != "" {
		t.Fatalf("it formed cluster %s on its own", id)
	}
}

func TestMoreNodesThanExpectedFormOneCluster(t *testing.T) {
	c := newCluster(t, func(cfg *Config) { cfg.Expect = 2 })
	c.add().awaitObstacle(t, "1 of the 2 voters")
	for range 3 {
		c.add()
	}
	for _, n := range c.nodes {
		c.awaitRoles(n, "a:voter b:voter c:voter d:voter")
	}
}

func TestTwoClustersNeverMerge(t *testing.T) {
	c := newCluster(t, func(cfg *Config) { cfg.Join = []string{} })
	a, b := c.add(), c.add()
	c.awaitReady(a, b)
	a.must(t, fsm.Created, put("s"))
	b.stop()
	b.cfg.Join = []string{a.gossipAddr()}
	c.start(b)
	c.awaitReady(b)
	a.awaitLoggedWarning(t, "belongs to another cluster") // so a newcomer hears of both at once

	c.add(func(cfg *Config) { cfg.Join = b.cfg.Join }).awaitObstacle(t, "2 different clusters")
	if _, err := a.reports.ask(t.Context(), b.self); err == nil || !strings.Contains(err.Error(), "cluster id") {
		t.Fatalf("a call across clusters gave %v", err)
	}
	c.awaitRoles(a, "a:voter")
	c.awaitRoles(b, "b:voter")
	b.wantState(t, "s", fsm.Unknown)
}

func TestAWrongSecretIsFatalToTheNewcomerOnly(t *testing.T) {
	c := startCluster(t, 1)
	c.add(func(cfg *Config) { cfg.Secrets = secret.Ring{"another-secret"} }).wantFailure(t, "different cluster secret")
	c.nodes[0].must(t, fsm.Created, put("s"))
}

func TestTheSecretRotatesNodeByNode(t *testing.T) {
	c := startCluster(t, 3)
	const next = "the-next-secret"
	for step, ring := range []secret.Ring{{testSecret, next}, {next, testSecret}, {next}} {
		for i, n := range c.nodes {
			n.stop()
			n.cfg.Secrets = ring
			c.start(n)
			c.awaitReady(n)
			n.must(t, fsm.Created, put(fmt.Sprint(step, i)))
		}
	}
	n := c.nodes[0]
	n.stop()
	n.cfg.Secrets = secret.Ring{testSecret}
	if _, err := Start(n.cfg); err == nil || !strings.Contains(err.Error(), "cluster.secret is not the secret") {
		t.Fatalf("starting with the old secret gave %v", err)
	}
}

func TestAWipedNodeReplacesItsFormerSelf(t *testing.T) {
	c := startCluster(t, 3)
	leader, followers := c.roles()
	leader.must(t, fsm.Created, put("s"))
	n := followers[0]
	oldID, oldDir := n.self, n.cfg.DataDir
	n.crash()
	n.cfg.DataDir = t.TempDir()
	c.start(n)
	c.awaitRoles(leader, "a:voter b:voter c:voter")
	n.wantState(t, "s", fsm.Active)
	if _, member := consensus.MembersOf(leader.raft)[oldID]; member {
		t.Fatal("the old id is still a member")
	}
	c.add(func(cfg *Config) { cfg.Name, cfg.DataDir = n.cfg.Name, oldDir }).wantFailure(t, "was removed")
}

func TestANamesakeOfALiveNodeIsKeptOut(t *testing.T) {
	c := startCluster(t, 1)
	c.add(func(cfg *Config) { cfg.Name = "a" }).awaitObstacle(t, `another running node is named "a"`)
	c.awaitRoles(c.nodes[0], "a:voter")
}

func TestOperatorsChangeTheMembership(t *testing.T) {
	c := startCluster(t, 3)
	ctx := t.Context()
	d := c.add(func(cfg *Config) { cfg.Role = clusterapi.RoleReplica })
	c.awaitRoles(d, "a:voter b:voter c:voter d:replica")
	wantError(t, d.TransferLeadership(ctx, "d"), clusterapi.ErrRefused)
	wantError(t, d.RemoveMember(ctx, "nobody"), clusterapi.ErrNoSuchMember)

	wantError(t, d.TransferLeadership(ctx, "a"), nil)
	if leader := d.Status(ctx).Leader; leader != "a" {
		t.Fatalf("%q leads; want a", leader)
	}
	wantError(t, d.SetRole(ctx, "d", clusterapi.RoleVoter), nil)
	wantError(t, d.SetRole(ctx, "a", clusterapi.RoleReplica), nil) // the leader steps aside first
	c.awaitRoles(d, "a:replica b:voter c:voter d:voter")

	c.nodes[1].crash()
	c.awaitRoles(d, "a:replica b:voter:down c:voter d:voter")
	if got := d.Status(ctx).FailureTolerance; got != 0 {
		t.Fatalf("the failure tolerance is %d; want 0", got)
	}
	wantError(t, d.RemoveMember(ctx, "c"), clusterapi.ErrRefused)
	wantError(t, d.RemoveMember(ctx, "b"), nil)
	wantError(t, d.RemoveMember(ctx, "b"), nil)
	wantError(t, d.RemoveMember(ctx, "a"), nil)
	c.nodes[0].wantFailure(t, "was removed")
	c.awaitRoles(d, "c:voter d:voter")
}

func TestDifferingConfigsAreReported(t *testing.T) {
	c := startCluster(t, 1)
	n := c.add(func(cfg *Config) { cfg.ConfigDigest = func() string { return "other" } })
	c.awaitRoles(n, "a:voter b:voter")
	if got := n.Status(t.Context()).Warnings; len(got) != 1 || !strings.Contains(got[0], "realm config of node b differs") {
		t.Fatalf("the warnings are %q", got)
	}
}

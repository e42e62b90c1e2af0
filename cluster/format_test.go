package cluster

import (
	"bytes"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func inFormat1(cfg *Config) { cfg.MaxFormat = 1 }

// lateRevoke needs format 2.
func lateRevoke(id string) fsm.Revoke {
	c := revoke(id)
	c.ReceivedAt = 1
	return c
}

func wantText(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v; want an error with %q", err, text)
	}
}

func TestANewClusterHasItsFormatBeforeItIsReady(t *testing.T) {
	c := newCluster(t, func(cfg *Config) { cfg.Expect = 3 })
	for range 3 {
		c.add()
	}
	for _, n := range c.nodes {
		if !n.replica.ownApplied.until(t.Context(), n.replica.hasLease) || n.Format() != fsm.FormatVersion {
			t.Fatalf("node %s is ready in format %d", n.cfg.Name, n.Format())
		}
	}
}

func TestEveryMemberMustAnswerAndAgree(t *testing.T) {
	members := consensus.Members{"a": true, "b": true, "replica": false}
	current := probe{ok: true, Report: peer.Report{Format: 2, MaxFormat: 2}}
	for want, replica := range []probe{
		{Report: current.Report},
		{ok: true, Report: peer.Report{Format: 1}},
		{ok: true, Report: peer.Report{Format: 9, MaxFormat: 9}},
	} {
		if got := agreedFormat(members, map[string]probe{"a": current, "b": current, "replica": replica}); got != want {
			t.Errorf("with %+v the format is %d; want %d", replica, got, want)
		}
	}
}

func TestTheFormatRisesOnlyWhenEveryMemberAgreesAtOnce(t *testing.T) {
	c, leader, followers := startWithReplicas(t, 2, inFormat1)
	b, last := followers[0], followers[1]
	agree := func(n *testNode) {
		n.stop()
		n.cfg.MaxFormat = 0
		c.start(n)
		c.awaitReady(n)
	}
	refusal := func(want string) {
		t.Helper()
		eventually(t, "the refusal names its cause", func() error {
			_, err := leader.Submit(t.Context(), lateRevoke("s"))
			wantError(t, err, clusterapi.ErrUnavailable)
			return check(strings.HasSuffix(err.Error(), "is in format 1: "+want), "it is %v", err)
		})
	}
	leader.must(t, fsm.Created, put("s"))
	agree(leader)
	agree(b)
	refusal("raise or remove cluster.max_format on node c")

	// b has agreed in this term, but could be on any release by the time c does.
	b.stop()
	agree(last)
	refusal("start or remove node b, which does not answer")

	c.start(b)
	for _, n := range c.nodes {
		eventually(t, "the format rises", func() error { return check(n.Format() == 2, "it is %d", n.Format()) })
	}
	b.must(t, fsm.OK, lateRevoke("s"))

	b.stop()
	b.cfg.MaxFormat = 1
	_, err := Start(b.cfg)
	wantText(t, err, "cluster.max_format is 1, but this node's cluster is in format 2")
}

func TestTheLeaderRefusesABatchThatANodeCouldNotApply(t *testing.T) {
	n := startCluster(t, 1, inFormat1).nodes[0]
	newer, err := (&fsm.Batch{Node: "other", Boot: 1, Seq: 1, Commands: []fsm.Command{lateRevoke("s")}}).AppendBinary(nil)
	testkit.NoError(t, err)
	for _, batch := range [][]byte{newer, {1, 200}, {fsm.FormatVersion + 1}, nil} {
		if receipt := n.leader.propose(peer.Proposal{Batch: batch}); !strings.Contains(receipt.Reason, "cannot read") {
			t.Errorf("batch %v got %+v", batch, receipt)
		}
	}
	n.must(t, fsm.Created, put("s"))
}

func TestANodeThatIsTooOldIsNotAdmitted(t *testing.T) {
	c := startCluster(t, 1)
	leader, old := c.nodes[0], c.add(inFormat1)
	eventually(t, "the newcomer says why", func() error {
		err := old.Ready()
		return check(err != nil && strings.Contains(err.Error(), "the cluster is in format 2"), "it says %v", err)
	})
	c.awaitReady(c.add(func(cfg *Config) { cfg.Role = clusterapi.RoleReplica }))
	c.awaitRoles(leader, "a:voter c:replica")
	if warnings := strings.Join(leader.Status(t.Context()).Warnings, "\n"); !strings.Contains(warnings, "node b is not admitted") {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestARestoreKeepsTheFormatAndRefusesANewerBackup(t *testing.T) {
	older := startCluster(t, 1, inFormat1).nodes[0]
	newer := (&testCluster{t: t, tune: func(*Config) {}}).add()
	eventually(t, "it serves", newer.Ready)
	backupOf := func(n *testNode) *bytes.Buffer {
		var backup bytes.Buffer
		testkit.NoError(t, n.Backup(t.Context(), &backup))
		return &backup
	}
	_, err := older.Restore(t.Context(), backupOf(newer), nil)
	wantError(t, err, clusterapi.ErrBadBackup)
	wantText(t, err, "it is of format 2, and this cluster is in format 1")

	older.must(t, fsm.Created, put("s"))
	_, err = newer.Restore(t.Context(), backupOf(older), nil)
	if err != nil || newer.State().Format() != 2 {
		t.Fatalf("the restore gave %v and format %d", err, newer.State().Format())
	}
	newer.must(t, fsm.OK, lateRevoke("s"))
}

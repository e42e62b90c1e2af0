package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// promisedRecovery is how soon a well majority must serve again.
const promisedRecovery = 30 * time.Second

// awaitService fails unless each node creates a session and has a read lease in time.
func awaitService(t *testing.T, nodes ...*testNode) {
	t.Helper()
	attempt := 0
	testkit.Within(t, promisedRecovery, func() error {
		for _, n := range nodes {
			attempt++
			_, err := n.Submit(t.Context(), put(fmt.Sprint("probe", attempt)))
			if err = cmp.Or(err, n.Ready()); err != nil {
				return fmt.Errorf("node %s: %w", n.cfg.Name, err)
			}
		}
		return nil
	})
}

// largeWrite is a command of about the given size.
func largeWrite(size int) fsm.TouchMany {
	return fsm.TouchMany{Realm: "default", IDs: slices.Repeat([]string{strings.Repeat("x", 100)}, size/100)}
}

func TestABurstOfLargeWritesOnSlowLinksEndsInService(t *testing.T) {
	c := startCluster(t, 3, func(cfg *Config) { cfg.WAN = true })
	for _, n := range c.nodes {
		n.link.rate.Store(1_250_000)
	}
	var burst sync.WaitGroup
	write := largeWrite(100_000)
	for i := range 600 { // 48 s of sending, if none were refused
		burst.Go(func() { _, _ = c.nodes[i%3].Submit(t.Context(), write) })
		time.Sleep(time.Millisecond) // encoding them all at once would starve the other tests' nodes
	}
	burst.Wait()
	awaitService(t, c.nodes...)
}

func TestAnAppendThatOutlastsTheCallLimitArrives(t *testing.T) {
	t.Parallel()
	for _, wan := range []bool{false, true} {
		t.Run(fmt.Sprint("wan=", wan), func(t *testing.T) {
			_, leader, followers := startWithReplicas(t, 1, func(cfg *Config) { cfg.WAN = wan })
			followers[0].link.rate.Store(100_000)
			leader.must(t, fsm.OK, largeWrite(400_000))
			leader.must(t, fsm.Created, put("s"))
			testkit.Within(t, promisedRecovery, func() error {
				return check(followers[0].State().Period(key("s")).State == fsm.Active, "the replica is still behind")
			})
		})
	}
}

func TestAProposalThatOutlastsTheCallLimitCommits(t *testing.T) {
	_, leader, followers := startWithReplicas(t, 1)
	leader.link.rate.Store(100_000)
	n := followers[0]
	batch, err := (&fsm.Batch{Node: "other", Boot: 1, Seq: 1, Commands: []fsm.Command{largeWrite(300_000)}}).AppendBinary(nil)
	testkit.NoError(t, err)
	receipt, err := n.batcher.calls.Propose(t.Context(), leader.self, peer.Proposal{Batch: batch})
	if err != nil || receipt.Verdict != peer.Committed {
		t.Fatalf("got %v, %v", receipt.Verdict, err)
	}
}

// The leader would take many snapshots while one is on its way.
func TestAFollowerOnASlowLinkCatchesUpBySnapshot(t *testing.T) {
	c, leader, followers := startWithReplicas(t, 1, snapshotOften)
	n := followers[0]
	n.link.cut(true)
	behind, installs := n.Stats().LastIndex, n.Stats().SnapshotInstalls
	for i := range 30 {
		large := put(fmt.Sprint("s", i))
		large.UserAgent = fmt.Sprint(i, strings.Repeat("x", 10_000))
		leader.must(t, fsm.Created, large)
	}
	eventually(t, "the log is compacted", func() error {
		first, _ := leader.dir.Log.FirstIndex()
		newest, _ := leader.dir.Snapshots.Newest()
		return check(first > behind+8 && newest.Size > 300_000, "it starts at %d, after %d bytes", first, newest.Size)
	})
	n.link.rate.Store(100_000)
	n.link.cut(false)
	testkit.Within(t, promisedRecovery, func() error {
		_, err := leader.Submit(t.Context(), fsm.Touch{Key: key("s0")})
		time.Sleep(100 * time.Millisecond) // far fewer writes than the link can carry
		return cmp.Or(err, check(n.Stats().SnapshotInstalls > installs, "no snapshot has arrived"), n.Ready())
	})
	// A snapshot that the leader was taking when it began to send the first costs a second.
	if got := n.Stats().SnapshotInstalls - installs; got > 2 {
		t.Fatalf("%d snapshots were installed", got)
	}
	taken := leader.Stats().Snapshots
	eventually(t, "snapshots resume", func() error { return check(leader.Stats().Snapshots > taken, "they do not") })
	c.awaitReady(n)
}

func TestALeaderThatCannotBeDialledHandsOver(t *testing.T) {
	t.Parallel()
	for name, deafen := range map[string]func(*link){
		"dropped": func(l *link) { l.silenced.Store(true) },
		"refused": func(l *link) { l.Close(); l.cut(true) },
	} {
		t.Run(name, func(t *testing.T) {
			c := startCluster(t, 3)
			leader, followers := c.roles()
			deafen(leader.link)
			awaitService(t, followers...)
			if leader.Stats().Leader {
				t.Fatal("it still leads")
			}
		})
	}
}

func TestALeaderShortOfDiskHandsOver(t *testing.T) {
	c := startCluster(t, 1, func(cfg *Config) { cfg.MinFreeDisk = 1 << 62 })
	roomy := func(cfg *Config) { cfg.MinFreeDisk = 0 }
	replica := c.add(roomy, func(cfg *Config) { cfg.Role = clusterapi.RoleReplica })
	eventually(t, "the refusal names the leader", func() error {
		_, err := replica.Submit(t.Context(), put(store.NewID()))
		return check(err != nil && strings.Contains(err.Error(), "on node a is below"), "a create gave %v", err)
	})
	awaitService(t, c.add(roomy), replica)
	wantError(t, replica.TransferLeadership(t.Context(), "a"), clusterapi.ErrRefused)
}

func TestAMajorityWithDifferentMemberListsElectsALeader(t *testing.T) {
	c := startCluster(t, 3)
	a, b, absent := c.nodes[0], c.nodes[1], c.nodes[2]
	absent.stop()
	d := c.add()
	c.awaitRoles(d, "a:voter b:voter c:voter:down d:voter")
	wantError(t, d.RemoveMember(t.Context(), "a"), nil)
	c.awaitRoles(d, "b:voter c:voter:down d:voter")
	d.must(t, fsm.Created, put("s"))
	d.must(t, fsm.OK, revoke("s"))
	a.crash()
	b.crash()
	c.start(absent)
	awaitService(t, absent, d)
	absent.wantState(t, "s", fsm.Revoked)
}

// The leader learns in this way that a voter which it has lost is well.
func TestANodeWithoutAReadLeaseShowsUpInTheOthersReports(t *testing.T) {
	_, leader, followers := startWithReplicas(t, 2)
	lost, other := followers[0], followers[1]
	calledByLost := func() bool {
		report, err := leader.reports.ask(t.Context(), other.self)
		return err == nil && slices.Contains(report.CalledBy, lost.self)
	}
	eventually(t, "the followers leave each other alone", func() error { return check(!calledByLost(), "one calls the other") })
	lost.link.cut(true)
	eventually(t, "the one that is cut off calls the other", func() error { return check(calledByLost(), "it does not") })
}

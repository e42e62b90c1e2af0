package cluster

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

func TestEveryNodeSeesAnAnsweredWrite(t *testing.T) {
	t.Parallel()
	for _, wan := range []bool{false, true} {
		t.Run(fmt.Sprint("wan=", wan), func(t *testing.T) {
			c := startCluster(t, 3, func(cfg *Config) { cfg.WAN = wan })
			for i := range 30 {
				id := fmt.Sprint("s", i)
				c.nodes[i%3].must(t, fsm.Created, put(id))
				for _, n := range c.nodes {
					n.wantState(t, id, fsm.Active)
				}
				c.nodes[i/3%3].must(t, fsm.OK, revoke(id))
				for _, n := range c.nodes {
					n.wantState(t, id, fsm.Revoked)
				}
			}
		})
	}
}

func TestANodeReadsItsOwnActivity(t *testing.T) {
	c := startCluster(t, 3)
	_, followers := c.roles()
	n := followers[0]
	n.must(t, fsm.Created, put("s"))
	for range 20 {
		touched := n.must(t, fsm.OK, fsm.Touch{Key: key("s")})
		if p, _, err := n.Check(t.Context(), key("s"), 0); err != nil || p.LastActivity != touched.Period.LastActivity {
			t.Fatalf("last activity is %d, %v; want %d", p.LastActivity, err, touched.Period.LastActivity)
		}
	}
}

func TestARevocationWaitsOutADeafNodesLease(t *testing.T) {
	t.Parallel()
	for _, repeat := range []bool{false, true} {
		t.Run(fmt.Sprint("repeat=", repeat), func(t *testing.T) {
			c, leader, followers := startWithReplicas(t, 2)
			deaf := followers[0]
			leader.must(t, fsm.Created, put("s"))
			deaf.wantState(t, "s", fsm.Active)
			deaf.link.cut(true)

			want := fsm.OK
			if repeat { // the first caller is still waiting for its own fence
				var first sync.WaitGroup
				defer first.Wait()
				first.Go(func() { _, _ = leader.Submit(t.Context(), revoke("s")) })
				eventually(t, "the first revocation commits", func() error {
					return check(leader.State().Period(key("s")).State == fsm.Revoked, "not yet")
				})
				want = fsm.Ended
			}
			followers[1].must(t, want, revoke("s"))

			if deaf.State().Period(key("s")).State != fsm.Active {
				t.Fatal("the deaf node heard of the revocation, so this test shows nothing")
			}
			state, err := deaf.checkNow("s", 0)
			if err == nil {
				t.Fatalf("the deaf node says %v", state)
			}
			wantError(t, err, clusterapi.ErrUnavailable)
			if state, err := deaf.checkNow("s", time.Hour); err != nil || state != fsm.Active {
				t.Fatalf("with max-stale it says %v, %v; want its old answer", state, err)
			}
			deaf.link.cut(false)
			c.awaitReady(deaf)
			deaf.wantState(t, "s", fsm.Revoked)
		})
	}
}

func TestAFenceDelaysNoOtherWrite(t *testing.T) {
	_, leader, followers := startWithReplicas(t, 1, func(cfg *Config) { cfg.Lease = 4 * time.Second })
	leader.must(t, fsm.Created, put("s"))
	followers[0].wantState(t, "s", fsm.Active)
	followers[0].link.cut(true)
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		_, _ = leader.Submit(t.Context(), revoke("s"))
	}()
	eventually(t, "the revocation commits", func() error {
		return check(leader.State().Period(key("s")).State == fsm.Revoked, "not yet")
	})
	leader.must(t, fsm.Created, put("other"))
	select {
	case <-answered:
		t.Fatal("the create was answered only after the fence")
	default:
	}
	<-answered
}

func TestANodeThatClosesCostsNoWait(t *testing.T) {
	c := startCluster(t, 3)
	leader, followers := c.roles()
	leader.must(t, fsm.Created, put("s"))
	gone := leader.self
	leader.stop()
	n := followers[0]
	if err := n.Barrier(t.Context()); err != nil {
		t.Fatal(err)
	}
	for _, h := range n.replica.leaseHolders() {
		if h.Node == gone {
			t.Fatal("the closed node still counts as a lease holder")
		}
	}
	n.must(t, fsm.OK, revoke("s"))
}

func TestALeaderCrashCostsNoErrorAndRepeatsNothing(t *testing.T) {
	c := startCluster(t, 3)
	leader, followers := c.roles()
	var created atomic.Int64
	var stop atomic.Bool
	var writers sync.WaitGroup
	for w := range 16 {
		writers.Go(func() {
			for i := 0; !stop.Load(); i++ {
				// Applied twice, this create would give Conflict.
				outcome, err := followers[w%2].Submit(t.Context(), put(fmt.Sprint(w, "-", i)))
				if err != nil || outcome.Code != fsm.Created {
					t.Errorf("a create gave %v, %v", outcome.Code, err)
					return
				}
				created.Add(1)
			}
		})
	}
	more := func() {
		goal := created.Load() + 100
		eventually(t, "more creates succeed", func() error { return check(t.Failed() || created.Load() > goal, "they do not") })
	}
	more()
	leader.crash()
	more()
	stop.Store(true)
	writers.Wait()
	if err := followers[0].Barrier(t.Context()); err != nil {
		t.Fatal(err)
	}
	if got := followers[0].State().Counts().Active; got != int(created.Load()) {
		t.Fatalf("%d sessions exist; %d were created", got, created.Load())
	}
}

func TestExpiryIsFinalAndNeverEarly(t *testing.T) {
	c := startCluster(t, 3)
	for round := range 5 {
		short := put(fmt.Sprint("s", round))
		short.InactivityWindow = 150
		deadline := c.nodes[0].must(t, fsm.Created, short).Period.Deadline
		for i, expired := 0, 0; expired < 6; i++ {
			p, _, err := c.nodes[i%3].Check(t.Context(), short.Key, 0)
			switch {
			case err != nil:
				t.Fatal(err)
			case p.State == fsm.Expired && fsm.TimeOf(time.Now()) < deadline-5:
				t.Fatal("the session expired early")
			case p.State == fsm.Expired:
				expired++
			case expired > 0:
				t.Fatalf("a node says %v after another said expired", p.State)
			}
		}
	}
}

func TestAsynchronousActivityIsCommitted(t *testing.T) {
	c := startCluster(t, 1)
	n := c.nodes[0]
	near := put("near")
	near.InactivityWindow = 2000
	created := n.must(t, fsm.Created, put("far")).Period.CreatedAt
	n.must(t, fsm.Created, near)
	for id, want := range map[string]bool{"far": true, "near": false, "unknown": false} {
		p, reading, err := n.Check(t.Context(), key(id), 0)
		if got := n.TouchLater(key(id), p, reading); err != nil || got != want {
			t.Errorf("TouchLater(%s) = %v, %v; want %v", id, got, err, want)
		}
	}
	eventually(t, "the activity commits", func() error {
		return check(n.State().Period(key("far")).LastActivity > created, "not yet")
	})
}

func TestABulkRevocationIsFencedWhole(t *testing.T) {
	c, _, _ := startWithReplicas(t, 2)
	const sessions = 3000 // several steps of the state machine
	const writers = 150   // one for each session would starve the nodes on a busy machine
	var all sync.WaitGroup
	for w := range writers {
		all.Go(func() {
			for i := w; i < sessions && !t.Failed(); i += writers {
				p := put(fmt.Sprint("s", i))
				p.IssuedBy = "leaky"
				if _, err := c.nodes[i%3].Submit(t.Context(), p); err != nil {
					t.Error(err)
				}
			}
		})
	}
	all.Wait()
	c.nodes[0].must(t, fsm.Created, put("spared"))
	count, err := c.nodes[1].RevokeMatching(t.Context(), fsm.StartBulk{Selector: fsm.Selector{Realm: "default", IssuedBy: "leaky"}})
	if err != nil || count != sessions {
		t.Fatalf("revoked %d, %v; want %d", count, err, sessions)
	}
	ids := []string{"spared"}
	for i := range sessions {
		ids = append(ids, fmt.Sprint("s", i))
	}
	for _, n := range c.nodes {
		periods, _, err := n.CheckMany(t.Context(), "default", ids)
		if err != nil {
			t.Fatal(err)
		}
		for i, p := range periods {
			if (p.State == fsm.Active) != (i == 0) {
				t.Fatalf("node %s says %s is %v", n.cfg.Name, ids[i], p.State)
			}
		}
	}
}

func TestAJournalledRevocationHoldsSpreadsAndCommits(t *testing.T) {
	c := startCluster(t, 3)
	replica := c.add(func(cfg *Config) { cfg.Role = clusterapi.RoleReplica })
	c.awaitReady(replica)
	lone := c.nodes[0]
	lone.must(t, fsm.Created, put("s"))
	c.nodes[1].crash()
	c.nodes[2].crash()
	eventually(t, "the read lease runs out", func() error { return check(lone.Ready() != nil, "it is held") })

	for range 2 {
		if outcome, err := lone.Revoke(t.Context(), revoke("s")); err != nil || outcome.Code != fsm.Journalled {
			t.Fatalf("got %v, %v; want it journalled", outcome.Code, err)
		}
	}
	eventually(t, "the replica hears of it", func() error {
		state, err := replica.checkNow("s", 0)
		return check(state == fsm.Revoked, "it says %v, %v", state, err)
	})
	replica.crash()
	lone.crash()
	c.start(lone)
	lone.wantState(t, "s", fsm.Revoked)
	lone.must(t, fsm.Ended, fsm.Touch{Key: key("s")})
	if _, ok := lone.Complete(); ok {
		t.Fatal("a node with a journal claims a complete feed")
	}

	c.start(c.nodes[1])
	eventually(t, "the journal is committed", func() error { return lone.Sync(t.Context()) })
	record, _, err := c.nodes[1].CheckRecord(t.Context(), key("s"))
	if err != nil || record.State != fsm.Revoked || record.Revocation != revoke("s").Attribution {
		t.Fatalf("the other node has %+v, %v", record, err)
	}
}

func TestAWriteWithNoLeaderIsNotDone(t *testing.T) {
	c := newCluster(t, func(cfg *Config) { cfg.Expect = 3 })
	_, err := c.add().Submit(t.Context(), put("s"))
	wantError(t, err, clusterapi.ErrUnavailable)
}

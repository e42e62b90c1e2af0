package cluster

import (
	"bytes"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

const tenDays = 10 * 24 * time.Hour

// wallClocks are those of nodes a, b and c.
type wallClocks struct{ ahead [3]atomic.Int64 }

// with gives a node its clock and a retention of an hour, and has it wait out a jump for patience.
func (w *wallClocks) with(patience time.Duration) func(*Config) {
	return func(cfg *Config) {
		ahead := &w.ahead[cfg.Name[0]-'a']
		cfg.wall = func() time.Time { return time.Now().Round(0).Add(time.Duration(ahead.Load())) }
		cfg.jumpPatience, cfg.Retention = patience, time.Hour
	}
}

func (w *wallClocks) set(ahead ...time.Duration) {
	for i, d := range ahead {
		w.ahead[i].Store(int64(d))
	}
}

func putLong(id string) fsm.Put {
	long := put(id)
	long.MaxLifetime = fsm.DurationOf(3 * tenDays)
	return long
}

func (n *testNode) awaitWarning(t *testing.T, text string) {
	t.Helper()
	eventually(t, "node "+n.cfg.Name+" warns that "+text, func() error {
		got := n.Status(t.Context()).Warnings
		return check(slices.ContainsFunc(got, func(w string) bool { return strings.Contains(w, text) }), "its warnings are %q", got)
	})
}

func (n *testNode) awaitState(t *testing.T, id string, want fsm.State) {
	t.Helper()
	eventually(t, id+" is "+want.String(), func() error {
		p, _, err := n.Check(t.Context(), key(id), 0)
		return check(err == nil && p.State == want, "node %s says %v, %v", n.cfg.Name, p.State, err)
	})
}

func (n *testNode) wantOnTime(t *testing.T) {
	t.Helper()
	if off := time.Since(n.State().Now().Std()); off.Abs() > time.Minute {
		t.Fatalf("the cluster's time is off by %v", -off)
	}
}

func TestABriefJumpOfAMajoritysClocksEndsNoSession(t *testing.T) {
	var walls wallClocks
	c := startCluster(t, 3, walls.with(time.Hour))
	leader, others := c.roles()
	for _, command := range []fsm.Command{put("s"), put("logout"), putLong("long"), fsm.CreateTicket{Realm: "default", TTL: 60_000}} {
		leader.must(t, fsm.Created, command)
	}
	wantInDoubt := func(n *testNode) {
		t.Helper()
		n.awaitWarning(t, "have jumped 240h0m0s ahead")
		n.awaitState(t, "long", fsm.Active)
		ctx := t.Context()
		_, _, checked := n.Check(ctx, key("s"), time.Minute)
		_, _, many := n.CheckMany(ctx, "default", []string{"long", "s"})
		_, _, record := n.CheckRecord(ctx, key("s"))
		failures := []error{checked, many, record}
		for _, command := range []fsm.Command{
			fsm.Touch{Key: key("s")}, fsm.TouchMany{Realm: "default", IDs: []string{"s"}}, fsm.RedeemTicket{Realm: "default"}, fsm.Purge{},
		} {
			_, err := n.Submit(ctx, command)
			failures = append(failures, err)
		}
		for _, err := range failures {
			wantError(t, err, clusterapi.ErrUnavailable)
		}
		n.wantOnTime(t)
	}

	walls.set(tenDays, tenDays, 0)
	for _, n := range c.nodes {
		wantInDoubt(n)
	}
	others[0].must(t, fsm.OK, revoke("logout"))
	if !strings.Contains(leader.logs.String(), "have jumped") {
		t.Error("the leader logged no warning")
	}

	walls.set(tenDays, tenDays, tenDays)
	leader.stop()
	c.start(leader)
	wantInDoubt(leader)

	walls.set(0, 0, 0)
	for _, n := range c.nodes {
		n.awaitState(t, "s", fsm.Active)
		n.wantOnTime(t)
	}
}

func TestALeaderThatHasJustStartedLearnsFromAnotherNodeThatThereWasNoOutage(t *testing.T) {
	var walls wallClocks
	c, leader, _ := startWithReplicas(t, 1, walls.with(time.Hour))
	leader.stop()
	walls.set(tenDays)
	c.start(leader)
	leader.awaitWarning(t, "have jumped")
	leader.wantOnTime(t)
}

func TestALastingJumpIsFollowedAndPausesPurging(t *testing.T) {
	var walls wallClocks
	c := startCluster(t, 3, walls.with(500*time.Millisecond))
	c.nodes[0].must(t, fsm.Created, put("s"))
	walls.set(tenDays, tenDays, tenDays)
	c.nodes[0].awaitState(t, "s", fsm.Expired)

	restartAll := func(ahead time.Duration) *testNode {
		for _, n := range c.nodes {
			n.crash()
		}
		walls.set(ahead, ahead, ahead)
		for _, n := range c.nodes {
			c.start(n)
		}
		c.awaitReady(c.nodes...)
		return c.nodes[0]
	}
	n := restartAll(tenDays + 58*time.Minute)
	n.awaitWarning(t, "nothing is purged until")
	_, err := n.Submit(t.Context(), fsm.Purge{})
	if wantError(t, err, clusterapi.ErrUnavailable); !strings.Contains(err.Error(), "nothing is purged until") {
		t.Errorf("a purge gave %v", err)
	}
	n.wantState(t, "s", fsm.Expired)

	restartAll(tenDays+62*time.Minute).awaitState(t, "s", fsm.Unknown)
}

func TestAJumpMustStayPutToCount(t *testing.T) {
	var j jumpTimer
	for i, tc := range []struct{ at, gap, want time.Duration }{
		{1, 100, 0}, {2, 101, 1}, {4, 100, 3},
		{5, 900, 0}, {6, 900, 1}, // the clocks moved again
		{60, 900, 0}, // nobody read them meanwhile
	} {
		if got := j.observe(tc.gap*time.Second, mono.Time(tc.at*time.Second)); got != tc.want*time.Second {
			t.Errorf("reading %d has stood for %v", i, got)
		}
	}
}

func TestOnlyANodeThatFollowedConsensusTimeIsAWitness(t *testing.T) {
	wall := time.Unix(1e9, 0)
	for name, tc := range map[string]struct {
		report    peer.Report
		witnessed bool
	}{
		"just started":          {peer.Report{}, false},
		"running":               {peer.Report{KnowsTime: true}, true},
		"format 1, with a skew": {peer.Report{Skew: tenDays}, true},
	} {
		tc.report.Wall = wall.UnixNano()
		got, witnessed := witnessedTime(map[string]probe{"a": {Report: tc.report, ok: true}}, 0)
		if witnessed != tc.witnessed || witnessed && wall.Sub(got) != tc.report.Skew {
			t.Errorf("%s: got %v, %t", name, got, witnessed)
		}
	}
}

func TestABatchThatWaitedOutAnOutageIsNoEvidenceOfAJump(t *testing.T) {
	const outage = time.Minute
	m := fsm.New()
	r := &replica{self: lease.BatchID{Node: "a"}, machine: m, readLease: lease.NewLocal(m, time.Second), wall: time.Now}
	seq := r.readLease.Sending(mono.Now().Add(-outage))
	r.noteBatch(&fsm.Batch{Node: "a", Seq: seq}, fsm.TimeOf(time.Now().Add(-outage)), mono.Now())

	wall, skew, known := r.clocks()
	report := peer.Report{Wall: wall.UnixNano(), Skew: skew, SkewExcess: r.estimateDelay(), KnowsTime: known}
	got, witnessed := witnessedTime(map[string]probe{"a": {Report: report, ok: true}}, 0)
	if !witnessed || wall.Sub(got).Abs() > largeJump {
		t.Errorf("with a right wall clock, the node witnesses a time %v behind it (%t)", wall.Sub(got), witnessed)
	}
}

// runAhead takes a cluster ten days into the future, and then corrects its clocks.
func runAhead(t *testing.T, n *testNode, walls *wallClocks, meanwhile func()) {
	t.Helper()
	walls.set(tenDays)
	eventually(t, "time has stepped", func() error { return check(time.Until(n.State().Now().Std()) > time.Hour, "not yet") })
	meanwhile()
	walls.set(0)
}

func TestResetClock(t *testing.T) {
	var walls wallClocks
	c := startCluster(t, 1, walls.with(time.Millisecond))
	old := c.nodes[0]
	old.must(t, fsm.Created, put("s"))
	old.must(t, fsm.Created, putLong("long"))
	runAhead(t, old, &walls, func() { old.must(t, fsm.Created, put("future")) })
	var backup bytes.Buffer
	wantError(t, old.Backup(t.Context(), &backup), nil)
	epoch := old.State().FeedHead("default").Epoch

	wantReset := func(n *testNode, reset clusterapi.ClockReset, err error) {
		t.Helper()
		if err != nil || reset.Revoked != 1 || (reset.SetBack-tenDays).Abs() > time.Minute {
			t.Fatalf("the reset gave %+v, %v", reset, err)
		}
		for id, want := range map[string]fsm.State{"s": fsm.Expired, "long": fsm.Active, "future": fsm.Revoked} {
			n.awaitState(t, id, want)
		}
		n.must(t, fsm.Created, put("new"))
		n.wantOnTime(t)
		if got := n.State().FeedHead("default").Epoch; got <= epoch {
			t.Errorf("the epoch went from %d to %d", epoch, got)
		}
	}

	old.stop()
	recovered, err := RecoverWith(t.Context(), old.cfg, clusterapi.RecoverOptions{ResetClock: true})
	reset := recovered.Clock
	c.start(old)
	wantReset(old, reset, err)

	// The cluster that takes the backup has run ahead too, and is asked through a follower.
	var others wallClocks
	target := &testCluster{t: t, tune: others.with(time.Millisecond)}
	leader := target.add()
	follower := target.add(func(cfg *Config) { cfg.Role = clusterapi.RoleReplica })
	target.awaitReady(leader, follower)
	runAhead(t, leader, &others, func() {})
	restored, err := follower.RestoreWith(t.Context(), &backup, clusterapi.RestoreOptions{ResetClock: &fsm.Attribution{By: "sre"}})
	wantReset(follower, restored.Clock, err)
}

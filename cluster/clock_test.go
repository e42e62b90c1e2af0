package cluster

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
)

func TestMajorityTime(t *testing.T) {
	const h = time.Hour
	for name, tc := range map[string]struct {
		offsets        []time.Duration
		voters         int
		want           time.Duration
		known, settled bool
	}{
		"one voter":                   {[]time.Duration{h}, 1, h, true, true},
		"one is fast":                 {[]time.Duration{0, h, 0}, 3, 0, true, true},
		"one is slow":                 {[]time.Duration{0, -h, 0}, 3, 0, true, true},
		"two of five are fast":        {[]time.Duration{h, 0, h, 0, 0}, 5, 0, true, true},
		"a majority moved on":         {[]time.Duration{h, 0, h}, 3, h, true, true},
		"two agree, one is silent":    {[]time.Duration{0, 0}, 3, 0, true, true},
		"two disagree, one is silent": {[]time.Duration{0, h}, 3, 0, true, false},
		"no majority answers":         {[]time.Duration{h}, 3, 0, false, false},
	} {
		base := time.Unix(1e9, 0)
		var clocks []time.Time
		for _, o := range tc.offsets {
			clocks = append(clocks, base.Add(o))
		}
		got, known, settled := majorityTime(clocks, tc.voters)
		if known != tc.known || settled != tc.settled || known && got.Sub(base) != tc.want {
			t.Errorf("%s: got %v, known %v, settled %v", name, got.Sub(base), known, settled)
		}
	}
}

// However the leader steers, and with its clock 1% faster than the holder's, no
// stamp passes the bound that a read lease gives.
func TestNoStampPassesALeasesBound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		clock := stampClock{base: time.Unix(1e9, rapid.Int64Range(0, 1e9).Draw(t, "start"))}
		l := lease.Lease{Length: time.Hour, Stamp: fsm.TimeOf(clock.read(0))}
		var elapsed time.Duration
		for range 20 {
			before := clock.read(mono.Time(float64(elapsed) * 1.01))
			elapsed += time.Duration(rapid.Int64Range(0, int64(time.Second)).Draw(t, "pause"))
			leaderNow := mono.Time(float64(elapsed) * 1.01)
			clock.steer(time.Duration(rapid.Int64().Draw(t, "gap")), leaderNow)
			now := clock.read(leaderNow)
			if now.Before(before) || fsm.TimeOf(now) > l.UpperBound(mono.Time(elapsed)) {
				t.Fatalf("after %v the clock went from %v to %v", elapsed, before, now)
			}
		}
	})
}

func TestTimeCatchesUpAfterAnOutage(t *testing.T) {
	c := startCluster(t, 3)
	short := put("s")
	short.InactivityWindow = 1500
	deadline := c.nodes[0].must(t, fsm.Created, short).Period.Deadline
	for _, n := range c.nodes {
		n.crash()
	}
	eventually(t, "the deadline passes", func() error { return check(time.Now().After(deadline.Std()), "not yet") })

	for _, n := range c.nodes {
		n.cfg.MaxClockStep = time.Second
		c.start(n)
	}
	n := c.nodes[0]
	n.awaitObstacle(t, "cluster.max_clock_step: 1d")
	if _, err := n.Submit(t.Context(), put("refused")); err == nil || !strings.Contains(err.Error(), "max_clock_step") {
		t.Fatalf("a write gave %v", err)
	}

	for _, n := range c.nodes {
		n.crash()
	}
	for _, n := range c.nodes {
		n.cfg.MaxClockStep = 0
		c.start(n)
	}
	c.awaitReady(n)
	n.wantState(t, "s", fsm.Expired)
}

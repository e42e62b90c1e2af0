package cluster

import (
	"fmt"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/internal/faults"
)

const (
	maxSlew = 0.01
	// A gap over stepAlways is closed by a step even if that means waiting out a
	// silent node's lease, and one over stepIfFree only if it does not.
	stepAlways = time.Second
	stepIfFree = 100 * time.Millisecond
	// sampleLife is how long a reading of another node's wall clock is used.
	sampleLife = 2 * time.Second
)

// stampClock is the leader's source of consensus time. It follows the
// monotonic clock, at a rate within maxSlew of it.
type stampClock struct {
	base time.Time
	at   mono.Time
	slew float64
}

func (c *stampClock) read(now mono.Time) time.Time {
	return c.base.Add(time.Duration(float64(now.Sub(c.at)) * (1 + c.slew)))
}

// steer slews toward a target that is gap ahead, more gently as it comes near.
func (c *stampClock) steer(gap time.Duration, now mono.Time) {
	*c = stampClock{base: c.read(now), at: now, slew: max(-maxSlew, min(maxSlew, gap.Seconds()))}
}

// majorityTime returns the time that a majority of the voters' wall clocks have
// reached, given the clocks of those that answered. settled says that the
// others' could not put it much later.
func majorityTime(clocks []time.Time, voters int) (reached time.Time, known, settled bool) {
	q := quorum(voters)
	if len(clocks) < q {
		return time.Time{}, false, false
	}
	slices.SortFunc(clocks, func(a, b time.Time) int { return b.Compare(a) })
	reached = clocks[q-1]
	ifSilentAreAhead := clocks[q-1-(voters-len(clocks))]
	return reached, true, ifSilentAreAhead.Sub(reached) < stepAlways
}

// target is majorityTime of the probes. Each reading counts from its arrival,
// so delay can only make it early.
func (t *term) target(results map[string]probe, now mono.Time) (reached time.Time, known, settled bool) {
	var clocks []time.Time
	voters := 0
	for id, votes := range suffrages(t.raft) {
		if !votes {
			continue
		}
		voters++
		if p := results[id]; p.ok && now.Sub(p.endedAt) < sampleLife {
			clocks = append(clocks, time.Unix(0, p.Wall).Add(now.Sub(p.endedAt)))
		}
	}
	return majorityTime(clocks, voters)
}

func (t *term) freshClocks() map[string]probe {
	return t.probes.fresh(t.ctx, func(results map[string]probe) bool {
		_, _, settled := t.target(results, mono.Now())
		return settled
	})
}

// startClock sets the clock of a new term. It goes on from the last entry by no
// more than the time since that entry got here, so that every lease's bound on
// consensus time still holds. The caller holds the turn.
func (t *term) startClock() bool {
	last := t.replica.latest.Load()
	t.clock = stampClock{base: last.stamp.Std(), at: last.At}
	if stored := t.dir.Log.LastArrival(); last.Index != 0 && stored.Index == last.Index && stored.Term == last.Term {
		t.clock.at = stored.At // an election ago
	}
	if last.stamp == 0 {
		t.clock.at = mono.Now()
	}
	for results := t.probes.snapshot(); t.ctx.Err() == nil; results = t.freshClocks() {
		if _, _, settled := t.target(results, mono.Now()); !settled {
			results = t.freshClocks()
		}
		if t.adjustClock(results) {
			return true
		}
		sleep(t.ctx, resendPause, nil)
	}
	return false
}

// keepTime steers the clock until the term ends.
func (t *term) keepTime() {
	for sleep(t.ctx, probeInterval, nil) && t.takeTurn(t.ctx) {
		results := t.probes.snapshot()
		if gap, known := t.gap(results); known && t.stepDue(gap, results) {
			// Readings from different moments could add up to a majority that never was.
			t.endTurn()
			if results = t.freshClocks(); !t.takeTurn(t.ctx) {
				return
			}
		}
		t.adjustClock(results)
		t.endTurn()
	}
}

func (t *term) gap(results map[string]probe) (time.Duration, bool) {
	now := mono.Now()
	target, known, _ := t.target(results, now)
	return target.Sub(t.clock.read(now)), known
}

func (t *term) stepDue(gap time.Duration, results map[string]probe) bool {
	if gap > stepAlways || gap <= stepIfFree {
		return gap > stepAlways
	}
	for _, h := range t.replica.leaseHolders() {
		if !results[h.Node].ok {
			return false
		}
	}
	return true
}

// adjustClock slews, steps or refuses to serve. It reports false if it could
// not tell which, or could not step. The caller holds the turn.
func (t *term) adjustClock(results map[string]probe) bool {
	gap, known := t.gap(results)
	if !known || faults.Removed(faults.ClockGuard) {
		t.clock.steer(0, mono.Now())
		return known
	}
	established := t.replica.machine.Now() != 0
	if established && gap > t.cfg.MaxClockStep {
		t.refuse(gap)
		return true
	}
	t.refusal = ""
	if !t.stepDue(gap, results) {
		t.clock.steer(gap, mono.Now())
		return true
	}
	if t.voidLeases() != nil {
		return false
	}
	now := mono.Now()
	t.clock = stampClock{base: t.clock.read(now).Add(gap), at: now}
	if established {
		t.counters.clockSteps.Add(1)
		t.log.Info("stepped consensus time forward to the voters' clocks", "step", gap.Round(time.Millisecond).String())
	}
	return true
}

func (t *term) refuse(gap time.Duration) {
	first := t.refusal == ""
	days := int(gap.Hours()/24) + 1
	t.refusal = fmt.Sprintf("the voters' clocks are %s ahead of the cluster's time, which is over cluster.max_clock_step and could purge every session; "+
		"correct the clocks or, if they are right, restart with cluster.max_clock_step: %dd", gap.Round(time.Second), days)
	if first {
		t.log.Error("refusing to serve", "reason", t.refusal)
	}
}

package cluster

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	maxSlew = 0.01
	// A gap over stepAlways is closed by a step even if that means waiting out a
	// silent node's read lease, and one over stepIfFree only if it does not.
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
// reached, given the clocks of those that answered. known is false
// unless a majority answered. settled says that the silent voters' clocks,
// whatever they show, could not make the result much later.
func majorityTime(clocks []time.Time, voters int) (reached time.Time, known, settled bool) {
	q := consensus.Quorum(voters)
	if len(clocks) < q {
		return time.Time{}, false, false
	}
	slices.SortFunc(clocks, func(a, b time.Time) int { return b.Compare(a) })
	reached = clocks[q-1]
	ifSilentAreAhead := clocks[q-1-(voters-len(clocks))]
	return reached, true, ifSilentAreAhead.Sub(reached) < stepAlways
}

// timekeeper keeps the appender's clock close to the time that a majority of
// voters have reached, for one term of this node as leader.
type timekeeper struct {
	ctx         context.Context // ends with the term
	appender    *appender
	probes      *probes
	replica     *replica
	members     func() consensus.Members
	lastArrival func() store.Arrival
	maxStep     time.Duration
	steps       *atomic.Uint64
	log         *slog.Logger
}

// target is majorityTime of the probes. Each reading counts from its arrival,
// so a delay on the network can only make the result early.
func (t *timekeeper) target(results map[string]probe, now mono.Time) (reached time.Time, known, settled bool) {
	var clocks []time.Time
	voters := 0
	for id, votes := range t.members() {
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

// freshClocks probes the members anew, and returns as soon as the majority's time is settled.
func (t *timekeeper) freshClocks() map[string]probe {
	return t.probes.fresh(t.ctx, func(results map[string]probe) bool {
		_, _, settled := t.target(results, mono.Now())
		return settled
	})
}

// start sets the clock of a new term. It goes on from the last entry by no
// more than the time since that entry got here, so that every read lease's
// bound on consensus time still holds. The caller has the appender's lock.
func (t *timekeeper) start() bool {
	last := t.replica.latest.Load()
	t.appender.clock = stampClock{base: last.stamp.Std(), at: last.At}
	if stored := t.lastArrival(); last.Index != 0 && stored.Index == last.Index && stored.Term == last.Term {
		// The entry was stored here before the election and applied only after it.
		t.appender.clock.at = stored.At
	}
	if last.stamp == 0 {
		t.appender.clock.at = mono.Now()
	}
	for results := t.probes.snapshot(); t.ctx.Err() == nil; results = t.freshClocks() {
		if _, _, settled := t.target(results, mono.Now()); !settled {
			results = t.freshClocks()
		}
		if t.adjust(results) {
			return true
		}
		wait.Sleep(t.ctx, resendPause)
	}
	return false
}

// run steers the clock until the term ends.
func (t *timekeeper) run() {
	for wait.Sleep(t.ctx, probeInterval) && t.appender.lock(t.ctx) {
		results := t.probes.snapshot()
		if gap, known := t.gap(results); known && t.stepDue(gap, results) {
			// Readings from different moments could add up to a majority that never was.
			t.appender.unlock()
			if results = t.freshClocks(); !t.appender.lock(t.ctx) {
				return
			}
		}
		t.adjust(results)
		t.appender.unlock()
	}
}

// gap is how far the majority's time is ahead of the clock. The caller has the appender's lock.
func (t *timekeeper) gap(results map[string]probe) (time.Duration, bool) {
	now := mono.Now()
	target, known, _ := t.target(results, now)
	return target.Sub(t.appender.clock.read(now)), known
}

// stepDue reports whether to close gap by a step and not by slewing.
func (t *timekeeper) stepDue(gap time.Duration, results map[string]probe) bool {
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

// adjust slews, steps or refuses to serve. It reports false if it could
// not tell which, or could not step. The caller has the appender's lock.
func (t *timekeeper) adjust(results map[string]probe) bool {
	gap, known := t.gap(results)
	if !known || faults.Removed(faults.ClockGuard) {
		t.appender.clock.steer(0, mono.Now())
		return known
	}
	established := t.replica.machine.Now() != 0
	if established && gap > t.maxStep {
		t.refuse(gap)
		return true
	}
	t.appender.refusal = ""
	if !t.stepDue(gap, results) {
		t.appender.clock.steer(gap, mono.Now())
		return true
	}
	if t.appender.voidLeases() != nil {
		return false
	}
	now := mono.Now()
	t.appender.clock = stampClock{base: t.appender.clock.read(now).Add(gap), at: now}
	if established {
		t.steps.Add(1)
		t.log.Info("stepped consensus time forward to the voters' clocks", "step", gap.Round(time.Millisecond).String())
	}
	return true
}

func (t *timekeeper) refuse(gap time.Duration) {
	first := t.appender.refusal == ""
	days := int(gap.Hours()/24) + 1
	t.appender.refusal = fmt.Sprintf("the voters' clocks are %s ahead of the cluster's time, which is over cluster.max_clock_step and could purge every session; "+
		"correct the clocks or, if they are right, restart with cluster.max_clock_step: %dd", gap.Round(time.Second), days)
	if first {
		t.log.Error("refusing to serve", "reason", t.appender.refusal)
	}
}

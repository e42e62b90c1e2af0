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
	"github.com/dsm-cluster/dsm/fsm"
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
	patience    time.Duration // see jumpPatience
	steps       *atomic.Uint64
	log         *slog.Logger

	// The appender's lock guards the fields below.
	jump jumpTimer
	// continuous says that no outage lies between the appender's clock and the voters'.
	continuous bool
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
		if t.adjust(t.withWitness(results)) {
			return true
		}
		wait.Sleep(t.ctx, resendPause)
	}
	return false
}

// withWitness returns results, unless they show a large gap and nobody who can say
// whether an outage caused it. Then it asks again until every member has answered, or
// for witnessWait: a node that has just started may not know all their addresses yet.
func (t *timekeeper) withWitness(results map[string]probe) map[string]probe {
	enough := func(results map[string]probe) bool {
		_, _, settled := t.target(results, mono.Now())
		_, witnessed := witnessedTime(results, mono.Now())
		return settled && witnessed
	}
	if gap, _ := t.gap(results); gap <= largeJump || t.replica.machine.Now() == 0 || enough(results) {
		return results
	}
	for start := mono.Now(); ; {
		results = t.probes.fresh(t.ctx, enough)
		silent := false
		for id := range t.members() {
			silent = silent || !results[id].ok
		}
		if enough(results) || !silent || mono.Since(start) > witnessWait || !wait.Sleep(t.ctx, refusedPause) {
			return results
		}
	}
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

// adjust slews, steps, waits out a jump or refuses to serve. It reports false if
// it could not tell which, or could not step. The caller has the appender's lock.
func (t *timekeeper) adjust(results map[string]probe) bool {
	gap, known := t.gap(results)
	if !known || faults.Removed(faults.ClockGuard) {
		t.appender.clock.steer(0, mono.Now())
		return known
	}
	established := t.replica.machine.Now() != 0
	jumped := established && t.jumped(gap, results)
	if !jumped {
		t.endJump("the voters' clocks are back; consensus time has not followed them")
	} else if t.jump.observe(gap, mono.Now()) < t.patience {
		return t.awaitJump(gap)
	}
	if established && gap > t.maxStep {
		t.refuse(gap)
		return true
	}
	t.appender.refusal = ""
	if !t.stepDue(gap, results) {
		t.appender.clock.steer(gap, mono.Now())
	} else if !t.step(gap, established, jumped) {
		return false
	}
	t.continuous = true
	return true
}

// jumped reports whether gap is larger than an outage explains, by the monotonic
// clock of this node or of any other that has been running.
func (t *timekeeper) jumped(gap time.Duration, results map[string]probe) bool {
	now := mono.Now()
	witnessed, known := witnessedTime(results, now)
	if known {
		gap -= max(witnessed.Sub(t.appender.clock.read(now)), 0)
	}
	return (known || t.continuous) && gap > largeJump
}

// awaitJump keeps the clock going as it was, and has every node learn of the gap.
func (t *timekeeper) awaitJump(gap time.Duration) bool {
	t.appender.refusal, t.continuous = "", true
	t.appender.clock.steer(0, mono.Now())
	if was := t.announce(gap); was != 0 {
		return true
	}
	t.log.Warn("the voters' clocks have jumped", "detail", jumpWarning(gap, t.patience))
	// Each node's next check then waits for a batch, whose receipt brings the gap.
	return t.appender.voidLeases() == nil
}

// endJump lets the nodes vouch for every deadline again. It logs why, if they did not.
func (t *timekeeper) endJump(why string) {
	if t.jump = (jumpTimer{}); t.announce(0) != 0 {
		t.log.Warn(why)
	}
}

// announce sets the gap that receipts carry, and returns the one before.
func (t *timekeeper) announce(gap time.Duration) (was time.Duration) {
	t.replica.gap.note(t.replica.machine.Index(), gap)
	return time.Duration(t.appender.clockGap.Swap(int64(gap)))
}

// step closes gap at once. It reports false if the read leases could not be voided.
func (t *timekeeper) step(gap time.Duration, established, jumped bool) bool {
	if t.appender.voidLeases() != nil {
		return false
	}
	now := mono.Now()
	t.appender.clock = stampClock{base: t.appender.clock.read(now).Add(gap), at: now}
	if established {
		t.steps.Add(1)
		t.log.Info("stepped consensus time forward to the voters' clocks", "step", gap.Round(time.Millisecond).String())
	}
	if jumped {
		until := fsm.TimeOf(t.appender.clock.base).Add(purgePause)
		t.appender.retention.pause(until)
		t.endJump(pauseWarning(until))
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

package cluster

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// purgePause is how long nothing is purged after consensus time has followed a
// jump of the clocks. An operator who resets the clock within it loses no record.
const purgePause = fsm.Duration(time.Hour / time.Millisecond)

// retention decides what each entry says about purging, for one term of this node
// as leader. All that the next leader needs of it is in the last entry.
type retention struct {
	self    string
	own     time.Duration // this node's setting
	members func() consensus.Members
	probes  func() map[string]probe

	mu          sync.Mutex
	reported    map[string]fsm.Duration // each member's latest answer in this term
	inForce     fsm.Duration            // zero is for ever
	pausedUntil fsm.Time
}

// start goes on from the last entry that m has applied.
func (r *retention) start(m *fsm.Machine) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reported = map[string]fsm.Duration{r.self: fsm.DurationOf(r.own)}
	if r.inForce, r.pausedUntil = m.Retention(); m.Now() == 0 {
		r.inForce = r.reported[r.self]
	}
}

// run follows the voters' settings until ctx ends.
func (r *retention) run(ctx context.Context) {
	for wait.Sleep(ctx, probeInterval) {
		r.review()
	}
}

// review puts in force the longest retention of any voter. A voter that has not
// given its own in this term may be the reason for the one in force, which is
// therefore not shortened until all have.
func (r *retention) review() {
	members, results := r.members(), r.probes()
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, p := range results {
		if p.HasRetention {
			r.reported[id] = fsm.DurationOf(p.Retention)
		} else if p.ok {
			delete(r.reported, id) // it was rolled back to a release that does not say
		}
	}
	var longest fsm.Duration
	for _, id := range members.Voters() {
		kept, known := r.reported[id]
		if !known {
			kept = r.inForce
		}
		if longest = max(longest, kept); kept == 0 {
			longest = 0
			break
		}
	}
	r.inForce = longest
}

// pause stops purging until a time.
func (r *retention) pause(until fsm.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pausedUntil = until
}

// at returns the Retention of an entry with the given stamp.
func (r *retention) at(stamp fsm.Time) fsm.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if stamp < r.pausedUntil {
		return stamp.Sub(r.pausedUntil)
	}
	return r.inForce
}

// refusePurge fails for an operator's purge, which may well be a scheduled one,
// while the clocks have jumped or purging is paused.
func (n *Node) refusePurge(ctx context.Context, c fsm.Command) error {
	if _, purges := c.(fsm.Purge); !purges {
		return nil
	}
	jumped := n.replica.gap.get() > 0
	if err := n.Barrier(ctx); err != nil {
		return err
	}
	if _, until := n.State().Retention(); until != 0 {
		return fmt.Errorf("%w: %s", clusterapi.ErrUnavailable, pauseWarning(until))
	}
	if jumped {
		return fmt.Errorf("%w: nothing is purged while the voters' clocks are in doubt", clusterapi.ErrUnavailable)
	}
	return nil
}

func pauseWarning(until fsm.Time) string {
	return fmt.Sprintf("nothing is purged until %s, because the cluster's time followed a jump of the voters' clocks; "+
		"if they were wrong, see `dsm recover --reset-clock`", until.Std().Format(time.RFC3339))
}

// timeWarnings say what a jump of the clocks, or a voter's retention, is doing to the cluster.
func (n *Node) timeWarnings() (warnings []string) {
	if !n.replica.hasLease() {
		return nil // what this node knows may be long out of date
	}
	if gap := n.replica.gap.get(); gap > 0 {
		warnings = append(warnings, jumpWarning(gap, n.cfg.jumpPatience))
	}
	own := fsm.DurationOf(n.cfg.Retention)
	switch kept, until := n.State().Retention(); {
	case until != 0:
		warnings = append(warnings, pauseWarning(until))
	case own != 0 && (kept == 0 || kept > own):
		length := "ever"
		if kept != 0 {
			length = kept.Std().String()
		}
		warnings = append(warnings, fmt.Sprintf("records are kept for %s, not for the cluster.retention of node %s, until every voter has reported a shorter one", length, n.cfg.Name))
	}
	return warnings
}

package cluster

import (
	"context"
	"fmt"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/keys"
)

// firstResettingFormat is the format of the first release that can reset the clock.
const firstResettingFormat = 2

// resetClock sets m back to a time, if it is past that. Only why's By and Via are used.
func resetClock(m *fsm.Machine, to fsm.Time, why fsm.Attribution) clusterapi.ClockReset {
	reset := clusterapi.ClockReset{SetBack: max(m.Now().Sub(to), 0).Std()}
	reset.Revoked = m.ResetClock(fsm.ClockReset{To: to, By: why.By, Via: why.Via, RewindKeyRing: keys.Rewind})
	return reset
}

// rightTime is the time to which a restore resets the clock: consensus time,
// unless that has itself run ahead of the voters' clocks. The caller has the appender's lock.
func (t *timekeeper) rightTime() (fsm.Time, error) {
	gap, known := t.gap(t.freshClocks())
	if !known {
		return 0, fmt.Errorf("%w: the clocks of a majority of voters cannot be read", clusterapi.ErrUnavailable)
	}
	now := t.appender.clock.read(mono.Now())
	if gap < -largeJump {
		now = now.Add(gap)
	}
	return fsm.TimeOf(now), nil
}

// requireResettingLeader fails if the leader would ignore the wish to reset the clock.
func (n *Node) requireResettingLeader(ctx context.Context, leader string) error {
	report, err := n.reports.ask(ctx, leader)
	switch {
	case err != nil:
		return fmt.Errorf("%w: the leader cannot be reached", clusterapi.ErrUnavailable)
	case report.Format < firstResettingFormat:
		return fmt.Errorf("%w: the leader, node %s, cannot reset the clock; upgrade it", clusterapi.ErrUnavailable, report.Name)
	}
	return nil
}

package main

import (
	"context"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// distance measures latency with 80 ms of round trip between any two nodes, and
// none between a client and its node.
func (l *lab) distance(ctx context.Context) error {
	lay := layout{nodes: 3, roundTrip: 80 * time.Millisecond}
	etcd, err := l.startEtcd(ctx, lay)
	if err != nil {
		return err
	}
	dsm, err := l.startDSM(ctx, lay)
	if err != nil {
		return err
	}
	trials, err := l.distantTrials(ctx, nameDSM, dsm)
	if err != nil {
		return err
	}
	theirs, err := l.distantTrials(ctx, nameEtcd, etcd)
	if err != nil {
		return err
	}
	f, err := l.inTurn(ctx, append(trials, theirs...)...)
	if err != nil {
		return err
	}
	ours, other := f[:len(trials)], f[len(trials):]
	l.report.chart("At 80 ms: a check on any node, p99", ms, ours[0], noMoreThan(2), beside(other[0]))
	l.report.add("At 80 ms: a write at a follower, median", ms, ours[1], atMost(1.3, other[1]))
	l.report.add("At 80 ms: a revocation at a follower, median", ms, ours[2], atMost(2, other[2]))
	l.report.add("At 80 ms: a write at the leader, median", ms, ours[3], atMost(1.3, other[3]))
	l.report.add("At 80 ms: a revocation at the leader, median", ms, ours[4], atMost(2, other[4]))
	return nil
}

func (l *lab) distantTrials(ctx context.Context, name string, c raftCluster) ([]trial, error) {
	const sessions = 500
	leader, err := c.leader(ctx)
	if err != nil {
		return nil, err
	}
	shared, err := seed(ctx, sessions, c.at())
	if err != nil {
		return nil, err
	}
	light := load.Plan{Clients: 192, Rate: 500, Duration: l.duration}
	trials := []trial{trialOf(name, light, c.at().Check(shared, load.Among(sessions)), p99)}
	few := load.Plan{Clients: 3, Count: 12}
	for _, node := range []int{follower(leader), leader} {
		var fresh load.Names
		trials = append(trials,
			trial{name, func(ctx context.Context) (float64, error) {
				fresh = load.NewNames()
				return trialOf(name, few, c.at(node).Create(fresh), p50).measure(ctx)
			}},
			trial{name, func(ctx context.Context) (float64, error) {
				return trialOf(name, few, c.at(node).Revoke(fresh), p50).measure(ctx)
			}})
	}
	return trials, nil
}

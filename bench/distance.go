package main

import (
	"context"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// farApart has 80 ms of round trip between any two nodes, and none between a client and its node.
func farApart() layout { return layout{nodes: 3, roundTrip: 80 * time.Millisecond} }

// lightLoad has clients enough to keep its rate even if every request crosses the distance.
func (l *lab) lightLoad() load.Plan { return load.Plan{Clients: 192, Rate: 500, Duration: l.duration} }

func (l *lab) farStore(ctx context.Context) error {
	dsm, err := l.startDSM(ctx, farApart())
	if err != nil {
		return err
	}
	v, err := seedValues(ctx, dsm, min(l.shared, 2000))
	if err != nil {
		return err
	}
	everywhere := dsm.listeners(0, 1, 2)
	f, err := l.inTurn(ctx,
		l.profiled(dsm, "far-get", trialOf(nameDSM, l.lightLoad(), v.get(everywhere, 1), p99)),
		l.profiled(dsm, "far-extend", trialOf(nameDSM, l.lightLoad(), v.extend(everywhere), p99)))
	if err != nil {
		return err
	}
	l.report.add("At 80 ms: a GET on any node, p99", ms, f[0], noMoreThan(2))
	l.report.add("At 80 ms: an extending SET on any node, p99", ms, f[1], noMoreThan(2))
	return nil
}

func (l *lab) farSessions(ctx context.Context) error {
	lay := farApart()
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
	trials[0] = l.profiled(dsm, "far-check", trials[0])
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
	trials := []trial{trialOf(name, l.lightLoad(), c.at(0, 1, 2).Check(shared, load.Among(sessions)), p99)}
	few := load.Plan{Clients: 3, Count: 12}
	for _, node := range []int{follower(leader), leader} {
		var fresh load.Names
		trials = append(trials,
			trial{name: name, measure: func(ctx context.Context) (float64, error) {
				fresh = load.NewNames()
				return trialOf(name, few, c.at(node).Create(fresh), p50).measure(ctx)
			}},
			trial{name: name, measure: func(ctx context.Context) (float64, error) {
				return trialOf(name, few, c.at(node).Revoke(fresh), p50).measure(ctx)
			}})
	}
	return trials, nil
}

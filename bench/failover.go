package main

import (
	"context"
	"errors"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// failover kills each system's leader while clients write to the other nodes.
func (l *lab) failover(ctx context.Context) error {
	etcd, err := l.startEtcd(ctx, threeNodes())
	if err != nil {
		return err
	}
	// etcd lets a write that it passed to the dead leader hang for seconds. Its
	// clients give up early and try again, so that they find the new leader at once.
	etcd.timeout = 50 * time.Millisecond
	dsm, err := l.startDSM(ctx, threeNodes())
	if err != nil {
		return err
	}
	failed := map[string]int{}
	pause := func(name string, c raftCluster) trial {
		return trial{name, func(ctx context.Context) (float64, error) {
			r, err := writeAcrossKill(ctx, c)
			if err != nil {
				return 0, err
			}
			failed[name] += r.Sent - r.OK.Count()
			return milliseconds(r.LongestGap), nil
		}}
	}
	f, err := l.inTurn(ctx, pause(nameDSM, dsm), pause(nameEtcd, etcd))
	if err != nil {
		return err
	}
	l.report.chart("Pause in writes when the leader is killed", ms, f[0], atMost(0.6, f[1]))
	l.report.add("Requests that failed meanwhile", count, single(nameDSM, float64(failed[nameDSM])), noMoreThan(0))
	return nil
}

// writeAcrossKill leaves the killed node starting again.
func writeAcrossKill(ctx context.Context, c raftCluster) (*load.Result, error) {
	const before, after = time.Second, 3 * time.Second
	leader, err := c.leader(ctx)
	if err != nil {
		return nil, err
	}
	survivors := c.at(follower(leader), follower(follower(leader)))
	killed := make(chan struct{})
	time.AfterFunc(before, func() {
		defer close(killed)
		c.node(leader).kill()
	})
	r, err := load.Run(ctx, load.Plan{Clients: 4, Duration: before + after}, survivors.Create(load.NewNames()))
	<-killed
	return r, errors.Join(err, c.node(leader).start())
}

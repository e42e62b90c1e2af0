package main

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// failover stops each system's leader while clients write to the other nodes. A
// killed process gives itself away by its closed port. A frozen one is silent, as
// a machine that has lost power is.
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
	pause := func(name string, c raftCluster, f fault) trial {
		return trial{name: name, measure: func(ctx context.Context) (float64, error) {
			r, err := writeAcross(ctx, c, f)
			if err != nil {
				return 0, err
			}
			failed[name] += r.Sent - r.OK.Count()
			return milliseconds(r.LongestGap), nil
		}}
	}
	kill := fault{begin: func(p *process) error { p.kill(); return nil }, end: (*process).start}
	freeze := fault{
		begin: func(p *process) error { return p.cmd.Process.Signal(syscall.SIGSTOP) },
		end:   func(p *process) error { return p.cmd.Process.Signal(syscall.SIGCONT) },
	}
	f, err := l.inTurn(ctx, pause(nameDSM, dsm, kill), pause(nameEtcd, etcd, kill), pause(nameDSM, dsm, freeze), pause(nameEtcd, etcd, freeze))
	if err != nil {
		return err
	}
	l.report.chart("Pause in writes when the leader is killed", ms, f[0], atMost(0.6, f[1]))
	l.report.add("Pause in writes when the leader freezes", ms, f[2], beside(f[3]))
	l.report.add("Requests that failed meanwhile", count, single(nameDSM, float64(failed[nameDSM])), noMoreThan(0))
	return nil
}

type fault struct{ begin, end func(*process) error }

func writeAcross(ctx context.Context, c raftCluster, f fault) (*load.Result, error) {
	const before, after = 500 * time.Millisecond, 3 * time.Second
	leader, err := c.leader(ctx)
	if err != nil {
		return nil, err
	}
	survivors := c.at(follower(leader), follower(follower(leader)))
	begun := make(chan error, 1)
	time.AfterFunc(before, func() { begun <- f.begin(c.node(leader)) })
	r, err := load.Run(ctx, load.Plan{Clients: 4, Duration: before + after}, survivors.Create(load.NewNames()))
	return r, errors.Join(err, <-begun, f.end(c.node(leader)))
}

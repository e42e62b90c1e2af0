package main

import (
	"context"

	"github.com/dsm-cluster/dsm/internal/load"
)

// memory loads one node of DSM and one of Redis through their APIs, and reads
// their memory straight afterwards.
func (l *lab) memory(ctx context.Context) error {
	dsm, err := l.startDSM(ctx, layout{nodes: 1})
	if err != nil {
		return err
	}
	empty, err := dsm.liveHeap(ctx, 0)
	if err != nil {
		return err
	}
	names, err := seed(ctx, l.sessions, dsm.at())
	if err != nil {
		return err
	}
	resident, peak, err := dsm.node(0).resident()
	if err != nil {
		return err
	}
	full, err := dsm.liveHeap(ctx, 0)
	if err != nil {
		return err
	}
	l.stopAll()

	redis, err := l.startRedis(ctx, 1)
	if err != nil {
		return err
	}
	if _, err := load.Complete(ctx, load.Plan{Clients: writers, Count: l.sessions}, redis.createIndexed(names)); err != nil {
		return err
	}
	redisResident, redisPeak, err := redis.nodes[0].resident()
	if err != nil {
		return err
	}
	size := grouped(float64(l.sessions)) + " sessions"
	l.report.add("Live heap for each of "+size, "B", single(nameDSM, (full-empty)/float64(l.sessions)), noMoreThan(250))
	l.report.chart("Resident memory, "+size, mb, single(nameDSM, resident), atMost(1, single(nameRedis, redisResident)))
	l.report.add("Its peak while loading", mb, single(nameDSM, peak), beside(single(nameRedis, redisPeak)))
	return nil
}

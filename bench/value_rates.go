package main

import (
	"context"
	"fmt"

	"github.com/dsm-cluster/dsm/internal/load"
)

// startValues starts three nodes each of DSM and Redis, with the same values.
func (l *lab) startValues(ctx context.Context) (dsm *dsmCluster, redis *redisCluster, v values, err error) {
	if dsm, err = l.startDSM(ctx, threeNodes()); err == nil {
		redis, err = l.startRedis(ctx, threeNodes().nodes)
	}
	if err == nil {
		v, err = seedValues(ctx, dsm, l.shared)
	}
	if err == nil {
		err = v.store(ctx, redis.primary())
	}
	if err == nil {
		err = redis.settle(ctx)
	}
	return dsm, redis, v, err
}

func (l *lab) gets(ctx context.Context) error { return l.getRate(ctx, "get", "", 1, 1) }

func (l *lab) pipelinedGets(ctx context.Context) error {
	return l.getRate(ctx, "pipeline", ", 16 pipelined", 16, 0.8)
}

func (l *lab) getRate(ctx context.Context, label, how string, pipelined int, target float64) error {
	dsm, redis, v, err := l.startValues(ctx)
	if err != nil {
		return err
	}
	rate := func(name string, s respServers) trial {
		return l.batchRate(name, readers, pipelined, v.get(s, pipelined))
	}
	f, err := l.inTurn(ctx,
		l.profiled(dsm, label, rate(nameDSM, dsm.listeners())),
		best(redis.readWays(), func(s respServers) trial { return rate(nameRedis, s) }))
	if err != nil {
		return err
	}
	l.report.chart(fmt.Sprintf("Store GETs, %d clients%s", readers, how), perSecond, f[0], atLeast(target, f[1]))
	return nil
}

func (l *lab) extendingSets(ctx context.Context) error {
	return l.setRate(ctx, "extend", "SETs that only extend the expiry", values.extend, 1.5)
}

func (l *lab) changingSets(ctx context.Context) error {
	return l.setRate(ctx, "change", "SETs that change the value", values.change, 0.6)
}

func (l *lab) setRate(ctx context.Context, label, what string, work func(values, respServers) load.Workload, target float64) error {
	dsm, redis, v, err := l.startValues(ctx)
	if err != nil {
		return err
	}
	f, err := l.inTurn(ctx,
		l.profiled(dsm, label, l.rate(nameDSM, writers, work(v, dsm.listeners()))),
		l.rate(nameRedis, writers, work(v, redis.primary())))
	if err != nil {
		return err
	}
	l.report.chart(fmt.Sprintf("%s, %d clients", what, writers), perSecond, f[0], atLeast(target, f[1]))
	return nil
}
